/** Keeps a flow from running after a crash, until the node knows that it is safe to. */
export class Quarantine {
  #over: Promise<void> | undefined;
  #release: (() => void) | undefined;

  get isActive(): boolean {
    return this.#over !== undefined;
  }

  begin(): void {
    this.#over ??= new Promise((resolve) => (this.#release = resolve));
  }

  end(): void {
    this.#over = undefined;
    this.#release?.();
  }

  /** Resolves when the quarantine ends: because the flow may run, or has been held, killed or unloaded. */
  ended(): Promise<void> {
    return this.#over ?? Promise.resolve();
  }
}
