export interface Section {
  title: string;
  text: string;
}

/** Also keeps Intl.Segmenter quick, whose cost grows with the square of its input. */
const MAX_SECTION_LENGTH = 4000;
const HEADING = /^#{1,6}[ \t]+(\S.*)$/m;

const sentenceBreaks = new Intl.Segmenter('en', { granularity: 'sentence' });
const wordBreaks = new Intl.Segmenter('en', { granularity: 'word' });

/** Cuts at the last paragraph, sentence or word that fits. */
function* pieces(text: string): Generator<string> {
  for (let start = 0; start < text.length;) {
    let piece = text.slice(start, start + MAX_SECTION_LENGTH);
    if (start + piece.length < text.length) {
      const ends = ['\n\n', '. ', '。', ' '].map((mark) => piece.lastIndexOf(mark) + mark.length);
      const end = ends.find((index) => index > MAX_SECTION_LENGTH / 4);
      piece = piece.slice(0, end).replace(/[\ud800-\udbff]$/, '');
    }
    start += piece.length;
    if (piece.trim()) yield piece.trim();
  }
}

/** Splits at Markdown headings, and again wherever a section is long. `name` titles what has no heading. */
export function splitSections(document: string, name: string): Section[] {
  const parts = [name, ...document.replace(/\r\n?/g, '\n').split(HEADING)];
  return parts.flatMap((title, index) => {
    if (index % 2 === 1) return [];
    const texts = [...pieces(parts[index + 1] ?? '')];
    return texts.map((text, part) => ({ title: `${title.trim()}${texts.length > 1 ? ` (${part + 1})` : ''}`, text }));
  });
}

function wordsOf(text: string): string[] {
  return [...wordBreaks.segment(text)].flatMap((part) => (part.isWordLike ? [part.segment.toLowerCase()] : []));
}

/** Picks the sentences that best cover the section's recurring words, and keeps their order. */
export function summarise(text: string, sentenceCount: number): string {
  const sentences = text
    .split(/\n\s*\n/)
    .flatMap((paragraph) => [...sentenceBreaks.segment(paragraph.replace(/\s+/g, ' '))])
    .map(({ segment }) => segment.trim())
    .filter(Boolean)
    // Short Latin words are mostly grammar, in any language.
    .map((sentence) => ({ sentence, terms: new Set(wordsOf(sentence).filter((word) => !/^[a-z]{1,3}$/.test(word))) }));

  const spread = new Map<string, number>();
  for (const { terms } of sentences) for (const term of terms) spread.set(term, (spread.get(term) ?? 0) + 1);
  const score = (terms: Set<string>): number =>
    [...terms].reduce((sum, term) => sum + Math.log(spread.get(term) ?? 1), 0) / Math.sqrt(terms.size + 1);

  const best = new Set(sentences.toSorted((a, b) => score(b.terms) - score(a.terms)).slice(0, sentenceCount));
  return sentences.flatMap((entry) => (best.has(entry) ? [entry.sentence] : [])).join(' ');
}
