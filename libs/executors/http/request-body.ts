import { formatBytes } from '../../../protocol/format-bytes.js';
import type { Attachment } from '../../durable/api/durable-context.js';
import { ExecutorError } from '../executor-error.js';
import type { ExecutorTask, Submission } from '../executor.js';

export async function requestBody(
  task: ExecutorTask,
  { attempt, idempotencyKey }: Submission,
  maxAttachmentBytes: number,
): Promise<Buffer> {
  const attachmentBytes = task.attachments.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  if (attachmentBytes > maxAttachmentBytes) {
    throw new ExecutorError(
      `The attachments total ${formatBytes(attachmentBytes)}; this task type takes ` +
        `${formatBytes(maxAttachmentBytes)} (maxAttachmentBytes).`,
      { code: 'ATTACHMENTS_TOO_LARGE', retryable: false },
    );
  }
  return Buffer.from(
    JSON.stringify({
      taskId: task.id,
      taskType: task.type,
      ownerId: task.ownerId,
      conversationId: task.conversationId ?? null,
      input: task.input ?? null,
      metadata: task.metadata,
      attachments: await Promise.all(task.attachments.map(inline)),
      attempt,
      idempotencyKey,
    }),
  );
}

async function inline(attachment: Attachment): Promise<Record<string, string>> {
  const content = Buffer.from(await new Response(attachment.stream()).arrayBuffer());
  return { name: attachment.name, contentType: attachment.contentType, content: content.toString('base64') };
}
