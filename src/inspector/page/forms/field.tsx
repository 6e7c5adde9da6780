import type { JSX } from 'preact';
import { useId } from 'preact/hooks';
import { inPlainWords } from '../../../machines/progress/outline.js';
import { useNetwork } from '../data/network.js';
import { Icon } from '../parts/icon.js';
import { choicesOf, draftOf, fieldsOf, isBlank, kindOf, type Draft, type FormSchema, type Path } from './draft.js';

export interface Issue {
  readonly path: Path;
  readonly message: string;
}

interface Props {
  readonly label: string;
  readonly schema: FormSchema;
  readonly isRequired: boolean;
  /** Within an optional group that is still blank, nothing has to be filled in. */
  readonly isDormant?: boolean;
  readonly path: Path;
  readonly draft: Draft;
  readonly issues: readonly Issue[];
  readonly onChange: (draft: Draft) => void;
}

const MAX_BUTTONS = 4;

function choiceInWords(choice: unknown): string {
  if (typeof choice === 'boolean') return choice ? 'Yes' : 'No';
  return typeof choice === 'string' ? choice : JSON.stringify(choice);
}

function Control({
  schema,
  isRequired,
  isDormant,
  draft,
  onChange,
  id,
  isWrong,
}: Props & { id: string; isWrong: boolean }): JSX.Element {
  const { members, labelOf } = useNetwork();
  const kind = kindOf(schema);
  const value = draft as string;
  const required = isRequired && !isDormant;
  const onInput = (event: Event): void => onChange((event.currentTarget as HTMLInputElement).value);
  const common = { id, value, required, onInput, 'aria-invalid': isWrong, 'aria-describedby': `${id}-notes` };
  if (kind === 'json') return <textarea {...common} required={false} rows={4} spellcheck={false} placeholder="JSON" />;
  if (kind === 'number') {
    const step = schema.type === 'integer' ? 1 : 'any';
    return <input {...common} type="number" step={step} min={schema.minimum} max={schema.maximum} />;
  }
  if (kind === 'text') {
    // A plain string may name a party too, so there names are offered once the text begins like one.
    const names = members.map(({ party }) => labelOf(party.name));
    const begun = names.filter((name) => value && name.toLowerCase().startsWith(value.toLowerCase()));
    const offered = schema['x-text'] === 'party' ? names : schema['x-text'] ? [] : begun;
    const example =
      schema['x-text'] === 'party' ? undefined : schema.examples?.find((each) => typeof each === 'string');
    return (
      <>
        <input {...common} list={`${id}-names`} placeholder={example} autocomplete="off" spellcheck={false} />
        <datalist id={`${id}-names`}>
          {offered.map((name) => (
            <option key={name} value={name} />
          ))}
        </datalist>
      </>
    );
  }
  const options =
    choicesOf(schema)?.map((choice) => [JSON.stringify(choice), choiceInWords(choice)] as const) ??
    members.map(({ party }) => [JSON.stringify(party), labelOf(party.name)] as const);
  if (kind === 'choice' && required && options.length <= MAX_BUTTONS) {
    return (
      <div class="radios" role="radiogroup" aria-labelledby={`${id}-name`}>
        {options.map(([json, words]) => (
          <label key={json}>
            <input type="radio" name={id} required checked={json === value} onChange={() => onChange(json)} />
            {words}
          </label>
        ))}
      </div>
    );
  }
  return (
    <select {...common}>
      <option value="">{required ? 'Choose…' : 'Not given'}</option>
      {options.map(([json, words]) => (
        <option key={json} value={json}>
          {words}
        </option>
      ))}
    </select>
  );
}

function Items({ label, schema, path, draft, onChange, ...rest }: Props): JSX.Element {
  const items = draft as Draft[];
  const own = schema.items ?? {};
  return (
    <>
      {items.map((item, index) => (
        <div key={index} class="item">
          <Field
            {...rest}
            isRequired
            label={`${label} ${index + 1}`}
            schema={own}
            path={[...path, index]}
            draft={item}
            onChange={(next) => onChange(items.with(index, next))}
          />
          <button type="button" class="quiet" title="Remove" onClick={() => onChange(items.toSpliced(index, 1))}>
            <Icon name="cross" />
          </button>
        </div>
      ))}
      <button type="button" class="small" onClick={() => onChange([...items, draftOf(own, true)])}>
        <Icon name="plus" /> Add
      </button>
    </>
  );
}

function Members({ schema, isRequired, isDormant, path, draft, issues, onChange }: Props): JSX.Element {
  const drafts = draft as Record<string, Draft>;
  return (
    <>
      {fieldsOf(schema).map(([name, own, needs]) => (
        <Field
          key={name}
          label={own.title ?? inPlainWords(name)}
          schema={own}
          isRequired={needs}
          isDormant={isDormant || (!isRequired && isBlank(draft))}
          path={[...path, name]}
          draft={drafts[name] ?? draftOf(own, needs)}
          issues={issues}
          onChange={(next) => onChange({ ...drafts, [name]: next })}
        />
      ))}
    </>
  );
}

export function Field(props: Props): JSX.Element {
  const { label, schema, isRequired, path, issues } = props;
  const id = useId();
  const kind = kindOf(schema);
  const isLeaf = kind !== 'list' && kind !== 'group';
  const own = issues.filter(
    (issue) => path.every((key, at) => issue.path[at] === key) && (isLeaf || issue.path.length === path.length),
  );
  const name = (
    <>
      {label} {!isRequired && schema.default === undefined && <small>optional</small>}
    </>
  );
  const notes = (
    <div id={`${id}-notes`} class="notes">
      {schema.description && <p>{schema.description}</p>}
      {own.map((issue, index) => (
        <p key={index} class="wrong">
          {[...issue.path.slice(path.length), issue.message].join(': ')}
        </p>
      ))}
    </div>
  );
  if (isLeaf) {
    return (
      <div class="field">
        <label class="name" id={`${id}-name`} for={id}>
          {name}
        </label>
        <Control {...props} id={id} isWrong={own.length > 0} />
        {notes}
      </div>
    );
  }
  const isRoot = kind === 'group' && path.length === 0;
  return (
    <fieldset class={isRoot ? 'root' : kind}>
      {!isRoot && <legend class="name">{name}</legend>}
      {notes}
      {kind === 'list' ? <Items {...props} /> : <Members {...props} />}
    </fieldset>
  );
}
