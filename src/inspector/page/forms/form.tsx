import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useAction } from '../data/load.js';
import { Notice } from '../parts/notices.js';
import { Text } from '../parts/value.js';
import { draftOf, kindOf, valueOf, type Draft, type FormSchema } from './draft.js';
import { Field, type Issue } from './field.js';

interface Props {
  readonly schema: FormSchema;
  readonly submitLabel: string;
  /** Why it cannot be submitted. */
  readonly obstacle?: string;
  readonly onSubmit: (value: unknown) => Promise<unknown>;
}

/** A form made from a schema. The node's objections are shown at the fields that they are about. */
export function SchemaForm({ schema, submitLabel, obstacle, onSubmit }: Props): JSX.Element {
  const [draft, setDraft] = useState(() => draftOf(schema, true));
  const [json, setJson] = useState<Draft>();
  const { run, isBusy, error } = useAction();
  const { issues = [] } = (error?.code === 'INPUT_INVALID' ? Object(error.details) : {}) as { issues?: Issue[] };
  const value = (): unknown => (json === undefined ? valueOf(schema, true, draft) : valueOf({}, true, json));
  const switchMode = (): void =>
    run(() => {
      if (json === undefined) setJson(JSON.stringify(value(), undefined, 2) ?? '');
      else {
        setDraft(draftOf(schema, true, value()));
        setJson(undefined);
      }
      return Promise.resolve();
    });
  const shown =
    json === undefined ? { schema, draft, onChange: setDraft } : { schema: {}, draft: json, onChange: setJson };
  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        run(() => onSubmit(value()));
      }}
    >
      <Field label="Input" isRequired path={[]} issues={issues} {...shown} />
      {error && <Notice tone="failed" title={<Text>{error.message}</Text>} />}
      <div class="buttons">
        <button class="primary" disabled={isBusy || obstacle !== undefined}>
          {submitLabel}
        </button>
        {kindOf(schema) !== 'json' && (
          <button type="button" class="quiet" onClick={switchMode}>
            {json === undefined ? 'Edit as JSON' : 'Edit as a form'}
          </button>
        )}
        {obstacle && <span class="muted">{obstacle}</span>}
      </div>
    </form>
  );
}
