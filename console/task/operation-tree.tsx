import { useRef, useState, type CSSProperties, type KeyboardEvent, type ReactNode } from 'react';
import { formatDuration } from '../time.js';
import type { OperationRow } from './operation-row.js';
import type { TimeScale } from './time-scale.js';

const ROW_PX = 30;
const VISIBLE_ROWS = 14;
const SPARE_ROWS = 10;
const MAX_INDENTS = 8;
const MAX_SPANS = 200;
const MIN_SHADED_SHARE = 0.01;

interface TreeProps {
  rows: readonly OperationRow[];
  scale: TimeScale;
  end: number;
  folded: ReadonlySet<string>;
  selected: OperationRow | undefined;
  onSelect: (operationId: string | undefined) => void;
  onFold: (operationId: string, isFolded: boolean) => void;
}

const between = (from: number, to: number): CSSProperties => ({
  left: `${from * 100}%`,
  width: `${(to - from) * 100}%`,
});

/** Only the rows in view are in the document, so its cost does not grow with the task. */
export function OperationTree({ rows, scale, end, folded, selected, onSelect, onFold }: TreeProps): ReactNode {
  const tree = useRef<HTMLDivElement>(null);
  const [topRow, setTopRow] = useState(0);
  const first = Math.max(0, Math.min(topRow, rows.length - VISIBLE_ROWS) - SPARE_ROWS);
  const selectedIndex = selected ? rows.indexOf(selected) : -1;

  function moveTo(wanted: number): void {
    const index = Math.max(0, Math.min(rows.length - 1, wanted));
    onSelect(rows[index]?.operation.operationId);
    const lowest = (index + 1 - VISIBLE_ROWS) * ROW_PX;
    tree.current?.scrollTo({ top: Math.min(index * ROW_PX, Math.max(lowest, tree.current.scrollTop)) });
  }

  function onKeyDown(event: KeyboardEvent): void {
    const fold = (isFolded: boolean): void => selected && onFold(selected.operation.operationId, isFolded);
    const actions: Record<string, () => void> = {
      ArrowDown: () => moveTo(selected ? selectedIndex + 1 : topRow),
      ArrowUp: () => moveTo(selected ? selectedIndex - 1 : topRow),
      PageDown: () => moveTo(selectedIndex + VISIBLE_ROWS),
      PageUp: () => moveTo(selectedIndex - VISIBLE_ROWS),
      Home: () => moveTo(0),
      End: () => moveTo(rows.length),
      ArrowLeft: () => fold(true),
      ArrowRight: () => fold(false),
      Escape: () => onSelect(undefined),
    };
    const action = actions[event.key];
    if (!action || event.altKey || event.metaKey) return;
    event.preventDefault();
    action();
  }

  function renderRow(row: OperationRow, offset: number): ReactNode {
    const { operationId, attempts } = row.operation;
    const isFolded = folded.has(operationId);
    const spans = row.spans.length > MAX_SPANS ? [...row.spans.slice(0, 1), ...row.spans.slice(-MAX_SPANS)] : row.spans;
    return (
      <div
        key={operationId}
        id={`operation-${first + offset}`}
        className="row"
        role="treeitem"
        aria-label={`${row.name}, ${row.kind}, ${row.state.label}`}
        aria-level={row.depth + 1}
        aria-selected={row === selected}
        aria-expanded={row.hasChildren ? !isFolded : undefined}
        style={{ top: (first + offset) * ROW_PX, height: ROW_PX }}
        onClick={() => onSelect(row === selected ? undefined : operationId)}
      >
        <span className="name" style={{ paddingLeft: Math.min(row.depth, MAX_INDENTS) * 14 }}>
          {row.hasChildren ? (
            <span
              className={`twist ${row.state.tone}`}
              onClick={(event) => {
                event.stopPropagation();
                onFold(operationId, !isFolded);
              }}
            />
          ) : (
            <span className={`dot ${row.state.tone}`} />
          )}
          <span className="label" title={row.name}>
            {row.name}
          </span>
          {row.kind !== 'step' && !row.hasChildren && <span className="tag">{row.kind}</span>}
          {attempts.length > 1 && <span className="tag">×{attempts.length}</span>}
        </span>
        <span className="track">
          {spans.map(({ from, to = end, tone }, index) => (
            <span
              key={index}
              className={`bar ${tone} ${index > 0 ? 'attempt' : row.kind}`}
              style={between(scale.position(from), scale.position(to))}
            />
          ))}
        </span>
        <span className={`number ${row.state.tone === 'good' ? 'muted' : `toned ${row.state.tone}`}`}>
          {row.state.tone === 'good' ? formatDuration((row.to ?? end) - row.from) : row.state.label}
        </span>
      </div>
    );
  }

  return (
    <div
      ref={tree}
      className="tree"
      role="tree"
      aria-label="Operations"
      aria-activedescendant={selected && `operation-${selectedIndex}`}
      tabIndex={0}
      style={{ maxHeight: VISIBLE_ROWS * ROW_PX }}
      onScroll={({ currentTarget }) => setTopRow(Math.floor(currentTarget.scrollTop / ROW_PX))}
      onKeyDown={onKeyDown}
    >
      <div className="rows" style={{ height: rows.length * ROW_PX }}>
        <div className="row backdrop" aria-hidden>
          <span />
          <span className="track">
            {scale.cuts
              .filter(([from, to]) => to - from >= MIN_SHADED_SHARE)
              .map(([from, to], index) => (
                <span key={index} className="cut" style={between(from, to)} />
              ))}
          </span>
        </div>
        {rows.slice(first, first + VISIBLE_ROWS + 2 * SPARE_ROWS).map(renderRow)}
      </div>
    </div>
  );
}
