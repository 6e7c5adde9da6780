import type { JSX } from 'preact';
import { useNetwork } from '../data/network.js';
import { PartySelect, Segments, Select, type Option } from '../parts/controls.js';
import { capitalised } from '../parts/notices.js';
import { adjust, type PageLocation } from '../location.js';

const STATUSES = ['running', 'held', 'completed', 'failed', 'killed'].map((each): Option => [each, capitalised(each)]);

/** The periods to filter by, with their lengths in minutes. */
const PERIODS: Option[] = [
  ['', 'Any time'],
  ['15', 'Last 15 minutes'],
  ['60', 'Last hour'],
  ['1440', 'Last 24 hours'],
  ['10080', 'Last 7 days'],
  ['range', 'Between…'],
];

/** The filters of the address, as the API takes them. */
export function flowQuery({ query }: PageLocation): Record<string, string | undefined> {
  const { name, status, party, period = '', from, until, cursor } = query;
  const since = /^\d{1,7}$/.test(period) ? new Date(Date.now() - Number(period) * 60_000).toISOString() : from;
  return { name, status, party, from: since, until, cursor };
}

/** The address holds UTC, so that a link means the same in every time zone. */
function TimeInput(props: { label: string; value?: string; onChange: (value?: string) => void }): JSX.Element {
  const date = new Date(props.value ?? NaN);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toJSON() as string | null;
  return (
    <input
      type="datetime-local"
      aria-label={props.label}
      max="9999-12-31T23:59"
      defaultValue={local?.slice(0, 16)}
      onChange={({ currentTarget: { value } }) => props.onChange(value ? new Date(value).toJSON() : undefined)}
    />
  );
}

export function Filters({ here: { query } }: { here: PageLocation }): JSX.Element {
  const { sites, flowNames } = useNetwork();
  const bound = (name: string): { value?: string; onChange: (value?: string) => void } => ({
    value: query[name],
    onChange: (value) => adjust({ [name]: value, cursor: undefined }),
  });
  const period = (query.from ?? query.until) ? 'range' : query.period;
  return (
    <div class="filters">
      <Segments label="Status" options={[['', 'All'], ...STATUSES]} {...bound('status')} />
      <Select label="Flow" options={[['', 'Any flow'], ...flowNames]} {...bound('name')} />
      {sites.length > 1 && (
        <Select label="Node" options={[['', 'All nodes'], ...sites.map(({ label }) => label)]} {...bound('node')} />
      )}
      <PartySelect {...bound('party')} />
      <Select
        label="Started"
        options={PERIODS}
        value={period}
        onChange={(value) => adjust({ period: value, from: undefined, until: undefined, cursor: undefined })}
      />
      {period === 'range' && (
        <span class="range">
          <TimeInput label="From" {...bound('from')} /> and <TimeInput label="Until" {...bound('until')} />
        </span>
      )}
    </div>
  );
}
