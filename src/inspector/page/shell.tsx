import type { JSX } from 'preact';
import { useEffect, useErrorBoundary, useRef, useState } from 'preact/hooks';
import { messageOf } from '../../base/errors.js';
import { useNetwork } from './data/network.js';
import { FlowList } from './flow/list.js';
import { FlowView } from './flow/view.js';
import { StartView } from './forms/start.js';
import { Shortcuts, useKeys } from './keys.js';
import { DeliveriesView } from './ledger/deliveries.js';
import { PeersView } from './ledger/peers.js';
import { TransactionView } from './ledger/transaction.js';
import { VaultView } from './ledger/vault.js';
import { Icon } from './parts/icon.js';
import { Empty, Notice } from './parts/notices.js';
import { go, linkTo, usePageLocation, type PageLocation } from './location.js';
import { Search } from './search.js';
import { useTheme } from './theme.js';

const VIEWS = [
  { view: 'flows', title: 'Flows', key: 'f' },
  { view: 'vault', title: 'Vault', key: 'v' },
  { view: 'deliveries', title: 'Deliveries', key: 'd' },
  { view: 'peers', title: 'Peers', key: 'p' },
  { view: 'start', title: 'Start a flow', key: 'n' },
] as const;

function View({ here }: { here: PageLocation }): JSX.Element {
  const { sites } = useNetwork();
  const [crash] = useErrorBoundary() as [unknown, unknown];
  const { view, id, query } = here;
  const site = query.node === undefined ? sites[0] : sites.find(({ label }) => label === query.node);
  const home = <a href={linkTo('flows')}>Go to the flows</a>;
  if (crash) return <Empty title="This view cannot be shown">{messageOf(crash)}</Empty>;
  if (!site) return <Empty title={`This inspector does not show ${query.node}`}>{home}</Empty>;
  if (view === 'flows') return id ? <FlowView site={site} id={id} here={here} /> : <FlowList here={here} />;
  if (view === 'transactions' && id) return <TransactionView site={site} id={id} />;
  if (view === 'vault') return <VaultView site={site} here={here} />;
  if (view === 'deliveries') return <DeliveriesView site={site} here={here} />;
  if (view === 'peers') return <PeersView site={site} />;
  if (view === 'start') return <StartView site={site} here={here} />;
  return <Empty title="There is no such page">{home}</Empty>;
}

function Outage(): JSX.Element | null {
  const { faults, sites } = useNetwork();
  const away = Object.keys(faults);
  if (away.length === 0) return null;
  const title = away.length === sites.length ? 'Disconnected' : `No answer from ${away.join(', ')}`;
  return (
    <div class="outage">
      <Notice tone="held" title={title}>
        What you see may be out of date. The page keeps trying, and catches up by itself.
      </Notice>
    </div>
  );
}

export function Shell({ onSignOut }: { onSignOut: () => void }): JSX.Element {
  const { sites, faults } = useNetwork();
  const here = usePageLocation();
  const { view, id, query } = here;
  const [isDark, switchTheme] = useTheme();
  const [showsKeys, setShowsKeys] = useState(false);
  const main = useRef<HTMLElement>(null);
  const section = view === 'transactions' ? 'vault' : view;
  const linkOf = (to: string): string => linkTo(to, { node: to === 'flows' ? undefined : query.node });
  useKeys({
    ...Object.fromEntries(VIEWS.map((each) => [each.key, () => go(linkOf(each.view))])),
    t: switchTheme,
    '?': () => setShowsKeys(true),
  });
  useEffect(() => {
    const title = id
      ? `${view === 'flows' ? 'Flow' : 'Transaction'} ${id}`
      : VIEWS.find((it) => it.view === view)?.title;
    document.title = `${title ?? 'Not found'} · Partiture`;
    main.current?.scrollTo(0, 0);
    main.current?.focus();
  }, [view, id]);
  return (
    <div class="shell">
      <aside>
        <a class="brand" href={linkTo('flows')}>
          <img src="inspector/icon.svg" width="26" height="26" alt="" />
          Partiture
        </a>
        <Search />
        <nav aria-label="Views">
          {VIEWS.map((each) => (
            <a key={each.view} href={linkOf(each.view)} aria-current={each.view === section ? 'page' : undefined}>
              <Icon name={each.view} />
              {each.title}
            </a>
          ))}
        </nav>
        <nav class="nodes" aria-label="Nodes">
          <h2>{sites.length > 1 ? 'Nodes' : 'Node'}</h2>
          {sites.map(({ label, me }) => (
            <a
              key={label}
              href={linkTo(VIEWS.find((each) => each.view === section)?.view ?? 'flows', { node: label })}
              title={me.name}
              aria-current={query.node === label ? 'true' : undefined}
            >
              <span class={Object.hasOwn(faults, label) ? 'lamp away' : 'lamp'} />
              <span class="clip">{label}</span>
              {Object.hasOwn(faults, label) && <small>offline</small>}
            </a>
          ))}
        </nav>
        <footer>
          <button class="quiet" title={isDark ? 'Light theme' : 'Dark theme'} onClick={switchTheme}>
            <Icon name={isDark ? 'sun' : 'moon'} />
          </button>
          <button class="quiet" title="Keyboard shortcuts" onClick={() => setShowsKeys(true)}>
            <Icon name="keyboard" />
          </button>
          <button class="quiet" title="Sign out" onClick={onSignOut}>
            <Icon name="leave" />
          </button>
        </footer>
      </aside>
      <main ref={main} tabIndex={-1}>
        <Outage />
        <View key={`${view}/${id && `${id}/${query.node}`}`} here={here} />
      </main>
      {showsKeys && <Shortcuts onClose={() => setShowsKeys(false)} />}
    </div>
  );
}
