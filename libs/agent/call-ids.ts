import type { TextStreamPart, ToolSet } from 'ai';

type Part = TextStreamPart<ToolSet>;

/**
 * Some servers give every call of a reply the same id. The page would show those as one call, and an approval could not
 * say which it is for. So each but the first gets a number.
 */
export function distinctCallIds(): TransformStream<Part, Part> {
  const counts = new Map<string, number>();
  const latest = new Map<string, string>();
  const ofCall = new WeakMap<object, string>();
  const next = (type: string, id: string): string => {
    const count = (counts.get(`${type}/${id}`) ?? 0) + 1;
    counts.set(`${type}/${id}`, count);
    latest.set(id, count === 1 ? id : `${id}_${count}`);
    return current(id);
  };
  const current = (id: string): string => latest.get(id) ?? id;

  function renamed(part: Part): Part {
    if (part.type === 'tool-input-start' || part.type === 'tool-input-end') {
      return { ...part, id: next(part.type, part.id) };
    }
    if (part.type === 'tool-input-delta') return { ...part, id: current(part.id) };
    if (part.type === 'tool-call') ofCall.set(part, next(part.type, part.toolCallId));
    if ('toolCall' in part) {
      const { toolCall } = part;
      return { ...part, toolCall: { ...toolCall, toolCallId: ofCall.get(toolCall) ?? current(toolCall.toolCallId) } };
    }
    return 'toolCallId' in part ? { ...part, toolCallId: current(part.toolCallId) } : part;
  }
  return new TransformStream({ transform: (part, out) => out.enqueue(renamed(part)) });
}
