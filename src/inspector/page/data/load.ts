import { useEffect, useRef, useState } from 'preact/hooks';
import { toPartitureError, type PartitureError } from '../../../base/errors.js';
import { useNetwork, type Site } from './network.js';

export interface Loaded<Value> {
  readonly value?: Value;
  /** Why the latest try failed. A value from an earlier try is kept. */
  readonly error?: PartitureError;
}

/** A reload waits this many times as long as the last took, so that an open page takes little of a busy node's time. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 5_000;

/** Loads afresh for each `key`. When `version` changes, it loads again and shows the old value meanwhile. */
export function useLoad<Value>(
  key: string,
  load: () => Promise<Value>,
  version = '',
  { rests = true } = {},
): Loaded<Value> {
  const [loaded, setLoaded] = useState<Loaded<Value> & { key?: string }>({});
  const latest = useRef({ load, version });
  latest.current = { load, version };
  const wake = useRef<() => void>(() => undefined);
  useEffect(() => wake.current(), [version]);
  useEffect(() => {
    let isOver = false;
    const follow = async (): Promise<void> => {
      while (!isOver) {
        const [asked, startedMs] = [latest.current, performance.now()];
        const outcome = await asked.load().then(
          (value) => ({ value, error: undefined }),
          (thrown: unknown) => ({ error: toPartitureError(thrown) }),
        );
        if (isOver) return;
        setLoaded((before) => ({ ...(before.key === key && before), ...outcome, key }));
        const restMs = Math.min((performance.now() - startedMs) * REST_FACTOR, LONGEST_REST_MS);
        if (rests) await new Promise((resolve) => setTimeout(resolve, restMs));
        while (!isOver && asked.version === latest.current.version)
          await new Promise<void>((resolve) => (wake.current = resolve));
      }
    };
    void follow();
    return () => void (isOver = true);
  }, [key]);
  return loaded.key === key ? loaded : {};
}

/** Loads again whenever one of these nodes commits, goes away or comes back. */
export function useLive<Value>(sites: readonly Site[], key: string, load: () => Promise<Value>): Loaded<Value> {
  const { commits, faults } = useNetwork();
  const version = sites.map(({ label }) => (Object.hasOwn(faults, label) ? 'away' : commits[label])).join();
  return useLoad(JSON.stringify([sites.map(({ label }) => label), key]), load, version);
}

export interface Action {
  readonly isBusy: boolean;
  readonly error?: PartitureError;
  readonly run: (work: () => Promise<unknown>) => void;
}

/** Something that the user asks a node to do. */
export function useAction(): Action {
  const { refresh } = useNetwork();
  const [state, setState] = useState<Omit<Action, 'run'>>({ isBusy: false });
  const perform = async (work: () => Promise<unknown>): Promise<void> => {
    setState({ isBusy: true });
    try {
      await work();
      setState({ isBusy: false });
    } catch (thrown) {
      setState({ isBusy: false, error: toPartitureError(thrown) });
    }
    refresh();
  };
  return { ...state, run: (work) => void (state.isBusy || perform(work)) };
}
