import type { JSX } from 'preact';

const RING = 'M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 0 0 0-12.5';

const PATHS = {
  flows: 'M2 2h5v4H2zM9 10h5v4H9zM4.5 6v4a2 2 0 0 0 2 2H9',
  vault: 'M2.5 4c0-3 11-3 11 0s-11 3-11 0v8c0 3 11 3 11 0V4M2.5 8c0 3 11 3 11 0',
  deliveries: 'M1.5 3.5h13v9h-13zM1.5 4l6.5 5l6.5-5',
  peers:
    'M6 2.5a2.5 2.5 0 1 0 0 5a2.5 2.5 0 0 0 0-5M1.5 13.5a4.5 4 0 0 1 9 0M10.5 2.7a2.5 2.5 0 0 1 0 4.6M12 9.9a4.5 4 0 0 1 2.5 3.6',
  start: 'M4.5 2.5l8.5 5.5l-8.5 5.5z',
  search: 'M7 2.5a4.5 4.5 0 1 0 0 9a4.5 4.5 0 0 0 0-9M10.5 10.5l3 3',
  sun: 'M8 5.5a2.5 2.5 0 1 0 0 5a2.5 2.5 0 0 0 0-5M8 1.5v1M8 13.5v1M1.5 8h1M13.5 8h1M3.4 3.4l.7.7M11.9 11.9l.7.7M3.4 12.6l.7-.7M11.9 4.1l.7-.7',
  moon: 'M13.5 9.5a5.75 5.75 0 1 1-7-7a5 5 0 0 0 7 7',
  keyboard: 'M1.5 4h13v8h-13zM5.5 9.5h5M4.5 6.5h0M8 6.5h0M11.5 6.5h0',
  leave: 'M6.5 2.5h-4v11h4M6.5 8h7M11 5l3 3l-3 3',
  left: 'M10 3.5L5.5 8l4.5 4.5',
  right: 'M6 3.5L10.5 8L6 12.5',
  plus: 'M8 3v10M3 8h10',
  minus: 'M3 8h10',
  cross: 'M4 4l8 8M12 4l-8 8',
  tick: 'M3 8.5l3.5 3.5L13 4.5',
  copy: 'M5.5 5.5h8v8h-8zM2.5 10.5v-8h8',
  inbox: 'M1.5 9l2-6h9l2 6v4h-13zM1.5 9h4l1 1.75h3l1-1.75h4',
  pending: RING,
  skipped: `${RING}M5.5 8h5`,
  running: `${RING}M8 4.75V8l2 1.5`,
  completed: `${RING}M5.25 8.25l2 2l3.5-4`,
  failed: `${RING}M6 6l4 4M10 6l-4 4`,
  held: `${RING}M6.5 6v4M9.5 6v4`,
  killed: `${RING}M3.75 12.25l8.5-8.5`,
};

export type IconName = keyof typeof PATHS;

export function Icon({ name, label }: { name: IconName; label?: string }): JSX.Element {
  return (
    <svg class="icon" viewBox="0 0 16 16" role="img" aria-label={label} aria-hidden={!label}>
      <path d={PATHS[name]} />
    </svg>
  );
}
