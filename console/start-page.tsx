import { useState, type ReactNode } from 'react';
import { Card, Json, Loading, Problem } from './elements.js';
import { Field, Form, type Submission } from './form.js';
import { draftOf, fieldsOf } from '../protocol/input-schema.js';
import { useClient, useTaskTypes } from './client-context.js';
import { taskLink, useTitle } from './route.js';
import { NoTypes } from './types-page.js';

export function StartPage({ taskType: linkedType }: { taskType: string | undefined }): ReactNode {
  useTitle('Start a task');
  const client = useClient();
  const { data: types, error } = useTaskTypes(client, 5000);
  const [chosen, choose] = useState(linkedType);
  if (!types) return error ? <Problem error={error} /> : <Loading />;
  const type = types.find(({ taskType }) => taskType === chosen) ?? types[0];
  if (!type) return <NoTypes />;
  const { taskType, versions } = type;
  const schema = versions[0]?.inputSchema;

  async function start({ text, json, fields, key }: Submission): Promise<void> {
    const startAt = text('startAt');
    const { taskId } = await client.createTask({
      taskType,
      clientRequestId: key,
      input: json('input'),
      conversationId: text('conversationId'),
      startAt: startAt === undefined ? undefined : new Date(startAt),
      // A file field with nothing chosen still gives one file, with no name.
      attachments: fields
        .getAll('attachments')
        .filter((file): file is File => file instanceof File && file.name !== ''),
    });
    location.assign(taskLink(taskId));
  }

  return (
    <>
      <div className="heading">
        <h1>Start a task</h1>
      </div>
      <div className="columns">
        <div className="card padded">
          <Form onSubmit={start}>
            <Field label="Type">
              <select value={taskType} onChange={({ target }) => choose(target.value)}>
                {types.map((option) => (
                  <option key={option.taskType} value={option.taskType}>
                    {option.taskType}
                  </option>
                ))}
              </select>
            </Field>
            {versions.every(({ workers }) => workers === 0) && (
              <p className="problem waiting">No worker serves this type now. The task will wait for one.</p>
            )}
            <Field label="Input, as JSON">
              <textarea
                key={taskType}
                name="input"
                rows={12}
                spellCheck={false}
                defaultValue={JSON.stringify(draftOf(schema ?? {}), null, 2)}
              />
            </Field>
            <div className="pair">
              <Field label="Conversation (optional)">
                <input name="conversationId" />
              </Field>
              <Field label="Start at, in local time (optional)">
                <input name="startAt" type="datetime-local" />
              </Field>
            </div>
            <Field label="Attachments (optional)">
              <input name="attachments" type="file" multiple />
            </Field>
            <div className="buttons">
              <button className="primary">Start task</button>
            </div>
          </Form>
        </div>
        <Card title="What it takes">
          <div className="padded stack">{schema ? <SchemaGuide schema={schema} /> : 'Any JSON value.'}</div>
        </Card>
      </div>
    </>
  );
}

function SchemaGuide({ schema }: { schema: Record<string, unknown> }): ReactNode {
  const fields = fieldsOf(schema);
  return (
    <>
      {fields.map(({ name, kind, isRequired, description }) => (
        <div key={name}>
          <strong className="mono">{name}</strong> <span className="tag">{kind}</span>{' '}
          {isRequired && <span className="tag">required</span>}
          <p className="muted">{description}</p>
        </div>
      ))}
      <details open={fields.length === 0}>
        <summary>JSON Schema</summary>
        <Json value={schema} />
      </details>
    </>
  );
}
