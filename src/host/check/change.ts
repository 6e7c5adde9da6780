export type Verdict = 'safe' | 'needs-version' | 'breaks-history';

/** One difference between an app and its lock, and what to do about it. */
export interface Judgement {
  readonly verdict: Verdict;
  readonly what: string;
  readonly advice?: string;
}

export interface Change extends Judgement {
  readonly kind: 'state' | 'contract' | 'flow' | 'responder';
  readonly name: string;
  readonly version: number;
}

export const safe = (what: string, advice?: string): Judgement => ({ verdict: 'safe', what, advice });
export const needsVersion = (what: string, advice: string): Judgement => ({ verdict: 'needs-version', what, advice });
export const breaksHistory = (what: string, advice: string): Judgement => ({ verdict: 'breaks-history', what, advice });

/** Each key of either record, with what it was and what it is. */
export function paired<Entry>(
  before: Readonly<Record<string, Entry>> = {},
  after: Readonly<Record<string, Entry>> = {},
): [key: string, was: Entry | undefined, is: Entry | undefined][] {
  const [was, is] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...is.keys(), ...was.keys()])].map((key) => [key, was.get(key), is.get(key)]);
}
