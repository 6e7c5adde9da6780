import { RECOVERED_EPOCH } from '../../machines/protocols/healing/facts.js';
import { BEHIND_SINCE, EPOCH, type Storage } from '../ports/storage.js';

/** What a node knows of its latest loss of data. */
export class Loss {
  /** The random word that names the loss. Absent if the node has never had one. */
  epoch: string | undefined;
  /** When the loss was found. */
  since: string | undefined;
  /** Whether the node has yet to get back from its peers what it lost. */
  isRecovering = false;

  async load(storage: Storage): Promise<void> {
    this.epoch = await storage.loadFact(EPOCH);
    if (this.epoch === undefined) return;
    this.since = await storage.loadFact(BEHIND_SINCE);
    this.isRecovering = (await storage.loadFact(RECOVERED_EPOCH)) !== this.epoch;
  }
}
