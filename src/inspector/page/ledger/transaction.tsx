import type { ComponentChildren, JSX } from 'preact';
import { leafKeys } from '../../../ledger/keys/composite-key.js';
import type { TransactionStory } from '../../protocol.js';
import { useLive, useLoad } from '../data/load.js';
import type { Site } from '../data/network.js';
import { Copy } from '../parts/controls.js';
import { Notice, Status, Waiting } from '../parts/notices.js';
import { KeyHolder, Seen, Text, TransactionLink, Value } from '../parts/value.js';
import { linkTo } from '../location.js';
import { Ancestors } from './ancestors.js';
import { check, type Verdict } from './check.js';

/** As many inputs as the node gives the data of. */
const MAX_CARDS = 500;

function Column({ title, none, cards }: { title: string; none: string; cards: JSX.Element[] }): JSX.Element {
  return (
    <section aria-label={title}>
      <h2>
        {title} <small>{cards.length}</small>
      </h2>
      {cards.length === 0 ? <p class="none">{none}</p> : cards.slice(0, MAX_CARDS)}
      {cards.length > MAX_CARDS && <p class="none">And {cards.length - MAX_CARDS} more</p>}
    </section>
  );
}

function Card(props: { title: string; corner?: ComponentChildren; children: ComponentChildren }): JSX.Element {
  return (
    <article class="card">
      <h3>
        <Text>{props.title}</Text> <small>{props.corner}</small>
      </h3>
      {props.children}
    </article>
  );
}

function Components({
  story: { signed, states, consumedBy },
  id,
}: {
  story: TransactionStory;
  id: string;
}): JSX.Element {
  const { inputs, references, commands, signers, outputs } = signed.tx;
  const byRef = new Map(states.map((state) => [state.ref, state]));
  const cardOf = (ref: string): JSX.Element => {
    const state = byRef.get(ref);
    return (
      <Card key={ref} title={state?.type ?? 'State'} corner={<TransactionLink to={ref} />}>
        {state ? <Value value={state.data} /> : <p class="muted">Its data is with the transaction that made it.</p>}
      </Card>
    );
  };
  const commandCards = commands.map(({ contract, name, data, version }, index) => (
    <Card key={index} title={`${contract}.${name}`} corner={version && `version ${version}`}>
      {data !== undefined && <Value value={data} />}
      <p class="signers">
        <span class="muted">Signers</span>
        {leafKeys(signers[index] ?? []).map((key) => (
          <KeyHolder key={key} publicKey={key} />
        ))}
      </p>
    </Card>
  ));
  const outputCards = outputs.map(({ type, data, encumbrance, notary }, index) => {
    const consumer = consumedBy[`${id}:${index}`];
    return (
      <Card
        key={index}
        title={type}
        corner={
          <>
            output {index}
            {consumer && (
              <>
                , consumed by <TransactionLink to={consumer} />
              </>
            )}
          </>
        }
      >
        <Value value={data} />
        {encumbrance !== undefined && <p class="muted">Encumbered by output {encumbrance}</p>}
        {notary && (
          <p class="muted">
            Moves to the notary <KeyHolder publicKey={notary.key} />
          </p>
        )}
      </Card>
    );
  });
  return (
    <div class="components">
      <div>
        <Column title="Inputs" none="It consumes nothing." cards={inputs.map(cardOf)} />
        {references.length > 0 && <Column title="References" none="" cards={references.map(cardOf)} />}
      </div>
      <Column title="Commands" none="" cards={commandCards} />
      <Column title="Outputs" none="It makes nothing." cards={outputCards} />
    </div>
  );
}

function Signatures({ verdict }: { verdict?: Verdict }): JSX.Element {
  return (
    <section class="card pane signatures" aria-label="Signatures">
      <h2>
        Signatures <small>checked in this browser</small>
      </h2>
      {verdict ? (
        <ul class="body">
          {verdict.signatures.map(({ key, signature, purpose, isValid }, index) => (
            <li key={index} title={signature}>
              <KeyHolder publicKey={key} />
              <span class="muted">{purpose === 'notarisation' && 'as notary'}</span>
              <Status status={isValid ? 'completed' : 'failed'} label={isValid ? 'Valid' : 'Not valid'} />
            </li>
          ))}
        </ul>
      ) : (
        <Waiting />
      )}
    </section>
  );
}

function Story({ site, id, story }: { site: Site; id: string; story: TransactionStory }): JSX.Element {
  const { signed, ancestors } = story;
  const { notary, timeWindow, attachments } = signed.tx;
  // The verdict is for the very bytes that are shown, also after a reload.
  const { value: verdict } = useLoad(JSON.stringify(signed), () => check(id, signed, site));
  const isSound = verdict?.faults.length === 0;
  return (
    <div class="page">
      <header>
        <a class="crumb" href={linkTo('vault', { node: site.label })}>
          Vault
        </a>
        <h1>
          Transaction <span class="mono">{id.slice(0, 8)}</span>
        </h1>
        {verdict && <Status status={isSound ? 'completed' : 'failed'} label={isSound ? 'Fully signed' : 'Not valid'} />}
      </header>
      <dl class="facts">
        <div>
          <dt>Node</dt>
          <dd>{site.label}</dd>
        </div>
        <div>
          <dt>Notary</dt>
          <dd>
            <KeyHolder publicKey={notary.key} />
            {isSound && !signed.notarySignature && <span class="muted">not needed</span>}
          </dd>
        </div>
        {timeWindow && (
          <div>
            <dt>Time window</dt>
            <dd>{Object.entries(timeWindow).flat().join(' ')}</dd>
          </div>
        )}
        {attachments.length > 0 && (
          <div>
            <dt>Attachments</dt>
            <dd class="mono">
              <Value value={attachments} depth={0} />
            </dd>
          </div>
        )}
        <div>
          <dt>Id</dt>
          <dd class="mono">
            {id} <Copy text={id} what="id" />
          </dd>
        </div>
      </dl>
      {verdict && !isSound && (
        <Notice tone="failed" title="Do not rely on what the node gave for this transaction">
          <Text>{verdict.faults.join(' ')}</Text>
        </Notice>
      )}
      <div class="lineage">
        <Ancestors ancestors={ancestors} node={site.label} />
        <Signatures verdict={verdict} />
      </div>
      <Components story={story} id={id} />
    </div>
  );
}

export function TransactionView({ site, id }: { site: Site; id: string }): JSX.Element {
  const { value: story, error } = useLive([site], id, () => site.read<TransactionStory>(`transactions/${id}`));
  if (!story) return <Waiting error={error} />;
  return (
    <Seen by={site} data={story}>
      <Story site={site} id={id} story={story} />
    </Seen>
  );
}
