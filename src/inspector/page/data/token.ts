import { useEffect, useState } from 'preact/hooks';

const KEY = `partiture.token:${location.pathname}`;
const tabs = new BroadcastChannel(KEY);

/** What one tab tells the others. */
type TabMessage = 'ask' | 'forget' | { readonly token: string };

/** Moves a token out of the address, so that it is in no link that is copied and no bookmark. */
function storedToken(): string | undefined {
  const [, given] = /^#token=([\w-]+)$/.exec(location.hash) ?? [];
  if (given) {
    sessionStorage.setItem(KEY, given);
    history.replaceState(null, '', '#/flows');
  }
  return sessionStorage.getItem(KEY) ?? undefined;
}

/**
 * The token lasts as long as the tab. A link that is opened in a new tab borrows it from the tabs that are open, and
 * signing out takes it from them all.
 */
export function useToken(): [string | undefined, (token: string | undefined) => void] {
  const [token, setToken] = useState(storedToken);
  const keep = (next: string | undefined): void => {
    if (next === undefined) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, next);
    setToken(next);
  };
  useEffect(() => {
    tabs.onmessage = ({ data }: MessageEvent<TabMessage>) => {
      const own = sessionStorage.getItem(KEY);
      if (data === 'forget') keep(undefined);
      else if (data !== 'ask') keep(own ?? data.token);
      else if (own) tabs.postMessage({ token: own } satisfies TabMessage);
    };
    if (token === undefined) tabs.postMessage('ask' satisfies TabMessage);
    const update = (): void => setToken(storedToken());
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  const change = (next: string | undefined): void => {
    if (next === undefined) tabs.postMessage('forget' satisfies TabMessage);
    keep(next);
  };
  return [token, change];
}
