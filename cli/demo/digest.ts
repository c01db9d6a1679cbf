import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { formatBytes } from '../../protocol/format-bytes.js';
import { defineTask, TaskError, type Attachment } from '../../libs/durable/index.js';
import { messageOf } from '../command-error.js';
import { decodeText } from '../text-decoding.js';
import { splitSections, summarise, type Section } from './summary.js';

const MAX_TEXT_BYTES = 2 * 1024 * 1024;
const MAX_SECTIONS = 2000;

const refuse = (message: string): TaskError => new TaskError(message, { code: 'INVALID_TEXT' });

async function readAttachment(attachment: Attachment): Promise<Section[]> {
  const bytes = Buffer.from(await new Response(attachment.stream()).arrayBuffer());
  const charset = /charset="?([\w-]+)/i.exec(attachment.contentType)?.[1];
  try {
    return splitSections(decodeText(bytes, attachment.name, charset), attachment.name);
  } catch (error) {
    throw refuse(messageOf(error));
  }
}

async function readSections(text: string, attachments: readonly Attachment[]): Promise<Section[]> {
  const totalBytes = attachments.reduce((sum, { sizeBytes }) => sum + sizeBytes, Buffer.byteLength(text));
  if (totalBytes > MAX_TEXT_BYTES) {
    throw refuse(`The text is ${formatBytes(totalBytes)}; digest takes up to ${formatBytes(MAX_TEXT_BYTES)}.`);
  }
  const sections = [splitSections(text, 'Text'), ...(await Promise.all(attachments.map(readAttachment)))].flat();
  if (sections.length === 0) throw refuse('There is nothing to digest; give input.text or attach a text file.');
  if (sections.length > MAX_SECTIONS) {
    throw refuse(`The text has ${sections.length} sections; digest takes up to ${MAX_SECTIONS}.`);
  }
  return sections;
}

/** Summarises a long text with no model, one step to a section, so a restart carries on from the section it was in. */
export const digest = defineTask({
  type: 'digest',
  input: z.strictObject({
    text: z.string().default('').describe('Plain text or Markdown. Attached text files are read too.'),
    sentences: z.int().min(1).max(10).default(2).describe('How many sentences to keep of each section.'),
    approval: z.boolean().default(false).describe('Asks for approval before it finishes.'),
    wordDelayMs: z.int().min(0).max(1000).default(15).describe('A pause after each word, to make the stream visible.'),
  }),
  run: async ({ text, sentences, approval, wordDelayMs }, ctx) => {
    const sources = await ctx.step('read', () => readSections(text, ctx.task.attachments));

    const sections: { title: string; summary: string }[] = [];
    for (const [index, { title, text: body }] of sources.entries()) {
      ctx.progress((100 * index) / sources.length, { stage: 'summarising', message: title });
      const summary = await ctx.step(`section ${index + 1}`, async (step) => {
        const kept = summarise(body, sentences);
        for (const word of `## ${title}\n${kept}\n\n`.split(/(?<= )/)) {
          await step.write(word, { name: 'digest' });
          if (wordDelayMs > 0) await sleep(wordDelayMs, undefined, { signal: step.signal });
        }
        return kept;
      });
      sections.push({ title, summary });
    }
    ctx.progress(100, { stage: 'summarised' });
    if (!approval) return { sections };

    const { actionType } = await ctx.suspend('review', {
      reasonCode: 'approval_required',
      allowedActions: ['approve', 'reject'],
      interaction: { question: 'Keep this digest?', sections: sections.length },
      timeout: { days: 1 },
    });
    return { sections: actionType === 'approve' ? sections : [], approved: actionType === 'approve' };
  },
});
