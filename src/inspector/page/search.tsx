import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import { PartitureError } from '../../base/errors.js';
import type { SearchResult } from '../protocol.js';
import { useAction } from './data/load.js';
import { useNetwork, type Site } from './data/network.js';
import { useKeys } from './keys.js';
import { Icon } from './parts/icon.js';
import { go, linkTo } from './location.js';

async function find(sites: readonly Site[], text: string): Promise<string> {
  const [, id] = /^([0-9a-f-]{36}|[0-9a-f]{64})(:\d+)?$/.exec(text.trim().toLowerCase()) ?? [];
  if (!id) throw new PartitureError('ARGUMENT_INVALID', 'Give the whole id of a flow, a transaction or a state.');
  const answers = await Promise.allSettled(sites.map((site) => site.read<SearchResult>(`find/${id}`)));
  for (const [index, answer] of answers.entries()) {
    if (answer.status === 'rejected' || answer.value.kind === 'nothing') continue;
    return linkTo(`${answer.value.kind}s`, { node: sites[index]?.label }, id);
  }
  const isSure = answers.every(({ status }) => status === 'fulfilled');
  throw new PartitureError('NOT_FOUND', isSure ? 'Nothing here has that id.' : 'No node that answers has that id.');
}

export function Search(): JSX.Element {
  const { sites } = useNetwork();
  const { run, error } = useAction();
  const input = useRef<HTMLInputElement>(null);
  useKeys({ '/': () => input.current?.select() });
  const submit = (event: Event): void => {
    event.preventDefault();
    const field = input.current as HTMLInputElement;
    run(async () => {
      if (field.value !== '') go(await find(sites, field.value));
      field.value = '';
    });
  };
  return (
    <form class="search" role="search" onSubmit={submit}>
      <label>
        <Icon name="search" />
        <input
          ref={input}
          aria-label="Find by id"
          placeholder="Find by id"
          spellcheck={false}
          onKeyDown={(event) => event.key === 'Escape' && event.currentTarget.blur()}
        />
        <kbd>/</kbd>
      </label>
      {error && <p role="alert">{error.message}</p>}
    </form>
  );
}
