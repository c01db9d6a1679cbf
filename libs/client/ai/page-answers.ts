import type { UIMessage } from 'ai';
import { hasResult, isToolPart, type Part, type ToolPart } from './chat-parts.js';
import type { Answer, ToolQuestion } from './message.js';
import type { TaskreelClient } from '../client.js';
import { newKey, type Action } from '../requests.js';
import { isRefusal, toTaskreelError } from '../transports/errors.js';
import type { Scope } from '../transports/scope.js';

const SUBMIT_AGAIN_MS = 1000;

/**
 * `addToolApprovalResponse` and `addToolOutput` only change the page's copy of a message. This reads them from there,
 * keeps them while the message is rewritten, and submits each once its question is open.
 */
export class PageAnswers {
  private readonly approvals = new Map<string, ToolPart>();
  private readonly results = new Map<string, ToolPart>();
  private readonly submitted = new Set<string>();
  /** A page may show a refused approval a moment longer. Another click makes another object. */
  private readonly refused = new WeakSet<object>();

  constructor(
    private readonly client: Pick<TaskreelClient, 'submitAction'>,
    private readonly taskId: string,
    private readonly scope: Scope,
    private readonly onRefusal: (error: unknown) => void,
  ) {}

  collect(message: UIMessage | undefined, answer: Answer): void {
    const parts = message?.parts ?? [];
    for (const part of parts.filter(isToolPart)) {
      if (part.state === 'approval-responded' && !this.refused.has(part.approval)) {
        this.approvals.set(part.approval.id, part);
      }
      const call = answer.builder.call(part.toolCallId);
      if (call && !hasResult(call) && hasResult(part)) this.results.set(callKey(part, parts), part);
    }
    for (const question of answer.toolQuestions.values()) {
      const action = !this.submitted.has(question.suspendId) && this.actionFor(question, answer);
      if (action) void this.submit({ ...action, suspendId: question.suspendId });
    }
  }

  /** The open questions that the page's user is expected to answer, and has not. */
  owed(answer: Answer): ToolQuestion[] {
    const questions = [...answer.toolQuestions.values()];
    return questions.filter(({ suspendId, isForOperator }) => !isForOperator && !this.submitted.has(suspendId));
  }

  /** The part with the page's answer in it, until the task's events have caught up with that. */
  applyTo(part: ToolPart, parts: readonly Part[]): ToolPart {
    if (hasResult(part)) return part;
    const approved = part.state === 'approval-requested' ? this.approvals.get(part.approval.id) : undefined;
    return this.results.get(callKey(part, parts)) ?? approved ?? part;
  }

  private actionFor({ kind, suspendId, part }: ToolQuestion, answer: Answer): Omit<Action, 'suspendId'> | undefined {
    if (kind === 'approval') {
      const approval = this.approvals.get(suspendId)?.approval;
      const payload = approval?.reason ? { reason: approval.reason } : undefined;
      return approval && { actionType: approval.approved ? 'approve' : 'reject', payload };
    }
    const result = this.results.get(callKey(part, answer.builder.parts));
    if (result?.state === 'output-error') return { actionType: 'error', payload: { errorText: result.errorText } };
    return result && { actionType: 'output', payload: { output: result.output ?? null } };
  }

  private async submit(action: Action): Promise<void> {
    const { suspendId } = action;
    const clientActionId = newKey();
    this.submitted.add(suspendId);
    while (!this.scope.signal.aborted) {
      try {
        // If someone else answered first, the task's events will say how.
        return void (await this.client.submitAction(this.taskId, { ...action, clientActionId }));
      } catch (error) {
        if (error instanceof TypeError || isRefusal(toTaskreelError(error))) return this.afterRefusal(action, error);
        await this.scope.sleep(SUBMIT_AGAIN_MS).catch(() => undefined);
      }
    }
  }

  private async afterRefusal({ suspendId, actionType }: Action, error: unknown): Promise<void> {
    if (actionType === 'output') {
      // Nobody would run the tool again, so the model is told.
      const errorText = `The tool's result could not be sent: ${error instanceof Error ? error.message : String(error)}`;
      return this.submit({ suspendId, actionType: 'error', payload: { errorText } });
    }
    const approval = this.approvals.get(suspendId)?.approval;
    if (approval) {
      this.refused.add(approval);
      this.approvals.delete(suspendId);
      this.submitted.delete(suspendId);
    }
    this.onRefusal(error);
  }
}

/** Some providers use a call's id again, in a later step or another attempt. One call's result must not answer another. */
function callKey(call: ToolPart, parts: readonly Part[]): string {
  const nth = parts.filter((part) => isToolPart(part) && part.toolCallId === call.toolCallId).indexOf(call);
  return JSON.stringify([call.toolCallId, nth, call.input]);
}
