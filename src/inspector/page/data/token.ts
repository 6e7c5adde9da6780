import { useEffect, useState } from 'preact/hooks';

const KEY = `partiture.token:${location.pathname}`;

/** Moves a token out of the address, so that it is in no link that is copied and no bookmark. */
function storedToken(): string | undefined {
  const [, given] = /^#token=([\w-]+)$/.exec(location.hash) ?? [];
  if (given) {
    sessionStorage.setItem(KEY, given);
    history.replaceState(null, '', '#/flows');
  }
  return sessionStorage.getItem(KEY) ?? undefined;
}

/** The token lasts as long as the tab. A link that is opened in a new tab borrows it from the tabs that are open. */
export function useToken(): [string | undefined, (token: string | undefined) => void] {
  const [token, setToken] = useState(storedToken);
  const keep = (next: string | undefined): void => {
    if (next === undefined) sessionStorage.removeItem(KEY);
    else sessionStorage.setItem(KEY, next);
    setToken(next);
  };
  useEffect(() => {
    const tabs = new BroadcastChannel(KEY);
    let isAsking = token === undefined;
    tabs.onmessage = ({ data }: MessageEvent<string | null>) => {
      const own = sessionStorage.getItem(KEY);
      if (data === null) return own ? tabs.postMessage(own) : undefined;
      if (isAsking && !own) keep(data);
      isAsking = false;
    };
    if (isAsking) tabs.postMessage(null);
    const update = (): void => setToken(storedToken());
    addEventListener('hashchange', update);
    return () => {
      tabs.close();
      removeEventListener('hashchange', update);
    };
  }, []);
  return [token, keep];
}
