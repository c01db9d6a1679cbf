import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { convertToModelMessages, streamText, tool, validateUIMessages, type ModelMessage } from 'ai';
import { defineTask, type DurableContext } from 'taskreel';
import { pipeToStep, writeToChat } from 'taskreel/ai';
import { z } from 'zod';

const { OPENAI_BASE_URL = '', OPENAI_API_KEY, OPENAI_MODEL = 'scripted', NOTES_DIR = '.taskreel/notes' } = process.env;
const MAX_ROUNDS = 5;

const model = createOpenAICompatible({ name: 'chat', baseURL: OPENAI_BASE_URL, apiKey: OPENAI_API_KEY })(OPENAI_MODEL);

const note = z.object({ title: z.string(), text: z.string() });
export type Note = z.infer<typeof note>;
export type SavedNote = { saved: true; folder: string } | { saved: false; reason: string };

// The tool has no `execute`: the task runs it, in a step of its own, once a person has agreed.
const tools = {
  saveNote: tool({ description: 'Saves a note to a file. The user is asked first.', inputSchema: note }),
};

export const chat = defineTask({
  type: 'chat',
  input: z.object({ messages: z.array(z.unknown()).min(1) }),
  run: async (input, ctx): Promise<void> => {
    const history = await validateUIMessages({ messages: input.messages });
    const messages: ModelMessage[] = await convertToModelMessages(history, { ignoreIncompleteToolCalls: true });

    for (let round = 0; round < MAX_ROUNDS; round++) {
      const { said, calls } = await ctx.step('answer', async (step) => {
        const result = streamText({ model, messages, tools, abortSignal: step.signal, maxRetries: 0 });
        await pipeToStep(step, result);
        const valid = (await result.staticToolCalls).map(({ toolCallId, input }) => ({ toolCallId, input }));
        return { said: (await result.response).messages, calls: valid };
      });
      if (calls.length === 0) return;

      messages.push(...said);
      for (const { toolCallId, input } of calls) {
        const value = await saveIfApproved(ctx, toolCallId, input);
        messages.push({
          role: 'tool',
          content: [{ type: 'tool-result', toolCallId, toolName: 'saveNote', output: { type: 'json', value } }],
        });
      }
    }
  },
});

/** While it waits, the task holds no worker. */
async function saveIfApproved(ctx: DurableContext, toolCallId: string, { title, text }: Note): Promise<SavedNote> {
  const { actionType } = await ctx.suspend('approve', {
    reasonCode: 'approval_required',
    allowedActions: ['approve', 'reject'],
    interaction: { toolCallId },
    timeout: { days: 3 },
  });

  return ctx.step('save', async (step) => {
    let output: SavedNote = { saved: false, reason: 'The user said no.' };
    if (actionType === 'approve') {
      // A second attempt writes the same file, so the note is never saved twice.
      const file = join(NOTES_DIR, `${encodeURIComponent(step.idempotencyKey)}.md`);
      await mkdir(NOTES_DIR, { recursive: true });
      await writeFile(file, `# ${title}\n\n${text}\n`);
      output = { saved: true, folder: NOTES_DIR };
    }
    await writeToChat(step, { type: 'tool-output-available', toolCallId, output });
    return output;
  });
}
