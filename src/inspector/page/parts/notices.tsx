import type { ComponentChildren, JSX } from 'preact';
import type { PartitureError } from '../../../base/errors.js';
import type { FlowStatus } from '../../../node/ports/flow-store.js';
import { Icon } from './icon.js';

interface Titled {
  readonly title: ComponentChildren;
  readonly children?: ComponentChildren;
}

export function Notice({ tone, title, children }: Titled & { tone: FlowStatus }): JSX.Element {
  return (
    <div class={`notice ${tone}`} role={tone === 'failed' ? 'alert' : 'status'}>
      <Icon name={tone} />
      <div>
        <strong>{title}</strong>
        {children && <div class="more">{children}</div>}
      </div>
    </div>
  );
}

export function Empty({ title, children }: Titled): JSX.Element {
  return (
    <div class="empty">
      <Icon name="inbox" />
      <h2>{title}</h2>
      {children && <p>{children}</p>}
    </div>
  );
}

/** Stands in for what has not been loaded, or cannot be. */
export function Waiting({ error }: { error?: PartitureError }): JSX.Element {
  if (!error) return <div class="spinner" role="progressbar" aria-label="Loading" />;
  return (
    <Empty title={error.code.endsWith('NOT_FOUND') ? 'Not found' : 'This cannot be loaded'}>{error.message}</Empty>
  );
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function Status({ status, label }: { status: FlowStatus; label?: string }): JSX.Element {
  return (
    <span class={`pill ${status}`}>
      <Icon name={status} />
      {label ?? capitalised(status)}
    </span>
  );
}
