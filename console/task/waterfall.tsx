import { useMemo, useState, type ReactNode } from 'react';
import type { TaskDetail } from '../../protocol/tasks.js';
import { Card, count, Empty, Loading } from '../elements.js';
import { formatDuration, useNow } from '../time.js';
import { OperationDetail } from './operation-detail.js';
import { needsAttention, withoutFolded, type OperationRow } from './operation-row.js';
import { OperationTree } from './operation-tree.js';
import { timeScaleOf } from './time-scale.js';

const TICKS = [0, 0.25, 0.5, 0.75, 1];

export function Waterfall({ task, rows }: { task: TaskDetail; rows: readonly OperationRow[] | undefined }): ReactNode {
  const [search, setSearch] = useState('');
  const [onlyTrouble, setOnlyTrouble] = useState(false);
  const [folded, setFolded] = useState<ReadonlySet<string>>(new Set());
  const [selectedId, select] = useState<string>();
  const now = Math.floor(useNow(task.endedAt === undefined) / 1000) * 1000;

  const spans = useMemo(() => rows?.flatMap((row) => row.spans) ?? [], [rows]);
  // A retry keeps steps from before it was created, and the browser's clock may be behind the workers'.
  const [createdAt, first] = [Date.parse(task.createdAt), rows?.[0]?.from];
  const start = task.generation === undefined ? Math.min(createdAt, first ?? Infinity) : (first ?? createdAt);
  const latest = useMemo(() => spans.reduce((last, { from, to }) => Math.max(last, to ?? from), start), [spans, start]);
  const end = Math.max(latest, task.endedAt === undefined ? now : Date.parse(task.endedAt));
  const scale = useMemo(() => timeScaleOf(spans, start, end), [spans, start, end]);

  const shown = useMemo(() => {
    const needle = search.trim().toLowerCase();
    if (!needle && !onlyTrouble) return withoutFolded(rows ?? [], folded);
    return (rows ?? []).filter(
      (row) => row.name.toLowerCase().includes(needle) && (!onlyTrouble || needsAttention(row)),
    );
  }, [rows, search, onlyTrouble, folded]);
  const selected = shown.find(({ operation }) => operation.operationId === selectedId);

  function fold(id: string, isFolded: boolean): void {
    setFolded(new Set(isFolded ? [...folded, id] : [...folded].filter((other) => other !== id)));
  }

  const tools = rows?.[0] && (
    <>
      <span className="muted grow">
        {shown.length < rows.length && `${shown.length.toLocaleString('en')} of `}
        {count(rows.length, 'operation')}
      </span>
      <label className="check">
        <input type="checkbox" checked={onlyTrouble} onChange={({ target }) => setOnlyTrouble(target.checked)} />
        Unfinished or failed
      </label>
      <input
        type="search"
        aria-label="Find an operation"
        placeholder="Find by name"
        value={search}
        onChange={({ target }) => setSearch(target.value)}
      />
    </>
  );

  return (
    <Card
      title={task.generation === undefined ? 'Timeline' : `Timeline of generation ${task.generation}`}
      aside={tools}
    >
      {!rows && <Loading />}
      {rows && shown.length === 0 && <Empty title={rows.length > 0 ? 'No operation matches' : 'No operations'} />}
      {shown.length > 0 && (
        <>
          <div className="axis" aria-hidden>
            <div className="row">
              <span>{scale.cuts.length > 0 && 'Shaded time is shortened'}</span>
              <span className="ticks">
                {TICKS.map((tick) => (
                  <span key={tick} style={{ left: `${tick * 100}%` }}>
                    {tick === 0 ? '0' : formatDuration(scale.timeAt(tick) - start)}
                  </span>
                ))}
              </span>
            </div>
          </div>
          <OperationTree {...{ scale, end, folded, selected }} rows={shown} onSelect={select} onFold={fold} />
        </>
      )}
      {selected && <OperationDetail key={selectedId} row={selected} task={task} onClose={() => select(undefined)} />}
    </Card>
  );
}
