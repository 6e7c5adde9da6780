import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { PartitureError } from '../../base/errors.js';
import { useLoad } from './data/load.js';
import { connect, NetworkContext, type Network } from './data/network.js';
import { usePolling } from './data/polling.js';
import { useToken } from './data/token.js';
import { Notice, Waiting } from './parts/notices.js';
import { Shell } from './shell.js';

const RETRY_MS = 2_000;

function SignIn({ error, onToken }: { error?: PartitureError; onToken: (token: string) => void }): JSX.Element {
  const [text, setText] = useState('');
  return (
    <main class="gate">
      <form
        class="card"
        onSubmit={(event) => {
          event.preventDefault();
          onToken(text.trim().replace(/^.*#token=/, ''));
        }}
      >
        <img src="inspector/icon.svg" width="40" height="40" alt="" />
        <h1>Partiture inspector</h1>
        <p class="muted">
          Give a token of this node with the right <code>read</code> or <code>admin</code>, such as the one in{' '}
          <code>admin.token</code> in its folder. It is kept until you close the tab.
        </p>
        <label class="field">
          <span class="name">Token</span>
          <input
            type="password"
            required
            autofocus
            autocomplete="off"
            value={text}
            onInput={(event) => setText(event.currentTarget.value)}
          />
        </label>
        {error && <Notice tone="failed" title={error.message} />}
        <button class="primary">Connect</button>
      </form>
    </main>
  );
}

function Connected({ network, onToken }: { network: Network; onToken: (token?: string) => void }): JSX.Element {
  const pulse = usePolling(network.sites);
  const refusal = Object.values(pulse.faults).find(({ code }) => code === 'TOKEN_INVALID');
  if (refusal) return <SignIn error={refusal} onToken={onToken} />;
  return (
    <NetworkContext.Provider value={{ ...network, ...pulse }}>
      <Shell onSignOut={() => onToken(undefined)} />
    </NetworkContext.Provider>
  );
}

export function App(): JSX.Element {
  const [token, setToken] = useToken();
  const [tries, setTries] = useState(0);
  const { value, error } = useLoad(token ?? '', async () => (token ? connect(token) : undefined), String(tries));
  useEffect(() => {
    if (error?.code !== 'NODE_UNREACHABLE') return undefined;
    const timer = setTimeout(() => setTries(tries + 1), RETRY_MS);
    return () => clearTimeout(timer);
  }, [error]);
  if (value) return <Connected key={token} network={value} onToken={setToken} />;
  return token && !error ? <Waiting /> : <SignIn error={error} onToken={setToken} />;
}
