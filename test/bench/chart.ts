import { figure } from './statistics.js';

export interface Panel {
  /** A heading, drawn above the first of the panels that share it. */
  section: string;
  title: string;
  bars: { system: string; value: number }[];
}

const [WIDTH, LEFT, LONGEST, ROW] = [720, 150, 480, 22];

/** Horizontal bars from zero, each panel on a scale of its own. */
export function chart(panels: Panel[]): string {
  const parts: string[] = [];
  let y = 8;
  for (const [at, { section, title, bars }] of panels.entries()) {
    if (section !== panels[at - 1]?.section) {
      parts.push(`<text x="16" y="${(y += ROW + 6)}" font-size="17" font-weight="700">${section}</text>`);
    }
    parts.push(`<text x="16" y="${(y += ROW)}" font-weight="600">${title}</text>`);
    if (bars.length === 0) parts.push(`<text x="${LEFT}" y="${(y += ROW)}">not measured</text>`);
    const most = Math.max(...bars.map(({ value }) => value)) || 1;
    for (const { system, value } of bars) {
      const length = Math.round((value / most) * LONGEST);
      parts.push(
        `<text x="${LEFT - 8}" y="${(y += ROW)}" text-anchor="end">${system}</text>`,
        `<rect x="${LEFT}" y="${y - 13}" width="${length}" height="16" fill="${system === 'taskreel' ? '#2563eb' : '#9ca3af'}"/>`,
        `<text x="${LEFT + length + 6}" y="${y}">${figure(value)}</text>`,
      );
    }
    y += 12;
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#111827">`,
    '<title>Taskreel beside its peers</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}
