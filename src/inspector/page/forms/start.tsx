import type { JSX } from 'preact';
import { useRef } from 'preact/hooks';
import { randomClientId } from '../../../client/client-id.js';
import { obstacleTo, useNetwork, type Site } from '../data/network.js';
import { Select } from '../parts/controls.js';
import { Empty } from '../parts/notices.js';
import { adjust, go, linkTo, linkWith, type PageLocation } from '../location.js';
import { SchemaForm } from './form.js';

export function StartView({ site, here }: { site: Site; here: PageLocation }): JSX.Element {
  const { sites } = useNetwork();
  const flows = site.flows.filter(({ startableRemotely }) => startableRemotely);
  const flow = flows.find(({ name }) => name === (here.query.flow ?? name));
  // If the answer to a start is lost, sending the same form again finds that flow and does not start a second.
  const attempt = useRef({ request: '', clientId: '' });
  const start = async (name: string, input: unknown = null): Promise<void> => {
    const request = JSON.stringify([site.label, name, input]);
    if (attempt.current.request !== request) attempt.current = { request, clientId: randomClientId() };
    const { id } = await site.client.start(name, input, { clientId: attempt.current.clientId });
    go(linkTo('flows', { node: site.label }, id));
  };
  return (
    <div class="page">
      <header>
        <h1>Start a flow</h1>
        {sites.length > 1 && (
          <>
            <span class="muted">as</span>
            <Select
              label="Node"
              value={site.label}
              options={sites.map(({ label }) => label)}
              onChange={(node) => adjust({ node })}
            />
          </>
        )}
      </header>
      {flows.length === 0 ? (
        <div class="card">
          <Empty title="No flow can be started from here">
            To offer one, define it with <code>startableRemotely: true</code>.
          </Empty>
        </div>
      ) : (
        <div class="start">
          <nav class="card" aria-label="Flows to start">
            {flows.map(({ name }) => (
              <a key={name} href={linkWith(here, { flow: name })} aria-current={name === flow?.name}>
                <span class="clip">{name}</span>
              </a>
            ))}
          </nav>
          <section class="card">
            {flow ? (
              <>
                <h2>
                  {flow.name} <small>version {flow.version}</small>
                </h2>
                {flow.description && <p class="muted">{flow.description}</p>}
                <SchemaForm
                  key={flow.name}
                  schema={flow.inputSchema}
                  submitLabel={`Start as ${site.label}`}
                  obstacle={obstacleTo(site, `start:${flow.name}`)}
                  onSubmit={(input) => start(flow.name, input)}
                />
              </>
            ) : (
              <Empty title={`${site.label} cannot start ${here.query.flow}`}>Choose one from the list.</Empty>
            )}
          </section>
        </div>
      )}
    </div>
  );
}
