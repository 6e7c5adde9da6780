import { useEffect, useState } from 'preact/hooks';

/** All that a view shows follows from what comes after the `#` of the address, so every view has a link. */
export interface PageLocation {
  readonly view: string;
  readonly id?: string;
  readonly query: Query;
}

type Query = Readonly<Record<string, string | undefined>>;

function current(): PageLocation {
  const [, view, id, query] = /^#\/([a-z]*)(?:\/([\w-]+))?\/?(?:\?(.*))?$/.exec(location.hash) ?? [];
  const isHome = location.hash.length <= 2;
  return { view: isHome ? 'flows' : (view ?? ''), id, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function linkTo(view: string, query: Query = {}, id?: string): string {
  const given = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return `#/${view}${id ? `/${id}` : ''}${given.length > 0 ? '?' : ''}${new URLSearchParams(given).toString()}`;
}

/** A link to a view with some of its parameters changed. An empty one is dropped. */
export function linkWith({ view, id, query }: PageLocation, changes: Query): string {
  return linkTo(view, { ...query, ...changes }, id);
}

export function go(link: string): void {
  location.hash = link;
}

/** Changes the current view's parameters, without adding a stop for the Back button. */
export function adjust(changes: Query): void {
  location.replace(linkWith(current(), changes));
}

export function usePageLocation(): PageLocation {
  const [here, setHere] = useState(current);
  useEffect(() => {
    const update = (): void => setHere(current());
    update();
    addEventListener('hashchange', update);
    return () => removeEventListener('hashchange', update);
  }, []);
  return here;
}
