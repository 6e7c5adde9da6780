import { useEffect, useState } from 'preact/hooks';
import { toPartitureError } from '../../../base/errors.js';
import type { Liveness, Site } from './network.js';

const EVERY_MS = 750;

type Answers = Omit<Liveness, 'refresh'>;

/** Asks each node on its own whether anything changed, so that one that hangs does not hold up the others. */
export function usePolling(sites: readonly Site[]): Liveness {
  const [answers, setAnswers] = useState<Answers>({ commits: {}, faults: {} });
  const [round, setRound] = useState(0);
  useEffect(() => {
    let isOver = false;
    const ask = async (site: Site): Promise<void> => {
      const { label } = site;
      const answer = await site.read<{ commits: number }>('pulse').then(({ commits }) => commits, toPartitureError);
      if (isOver) return;
      setAnswers((before) => {
        const { [label]: fault, ...faults } = before.faults;
        if (typeof answer !== 'number') return fault ? before : { ...before, faults: { ...faults, [label]: answer } };
        if (!fault && before.commits[label] === answer) return before;
        return { commits: { ...before.commits, [label]: answer }, faults };
      });
    };
    const follow = async (site: Site): Promise<void> => {
      while (!isOver) {
        if (!document.hidden) await ask(site);
        await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
      }
    };
    for (const site of sites) void follow(site);
    return () => void (isOver = true);
  }, [sites, round]);
  return { ...answers, refresh: () => setRound((count) => count + 1) };
}
