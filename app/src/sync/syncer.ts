// When to sync, and what to tell the person about it.

import { messageOf, Offline, ServerError, SignedOut } from "../server/errors";
import type { Store } from "../store/store";
import { Signal } from "../signal";
import { progressOf } from "./pull";
import type { Remote } from "./remote";
import { syncOnce } from "./round";

/** Typing is sent after a pause, so that history does not get a version for each letter. */
const PAUSE_MS = 1200;
const MAX_UNSENT_MS = 15_000;
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;
const MAX_SERVER_DELAY_MS = 3_600_000;
/** In case a nudge is lost on the way. */
const IDLE_SYNC_MS = 300_000;

export interface SyncState {
  link: "starting" | "online" | "offline" | "signed-out" | "failing";
  /** Why it is failing. */
  problem?: string;
  queued: number;
  /** Clashes and refused changes, which wait for the person. */
  stuck: number;
}

const backOff = (failures: number): number =>
  Math.min(FIRST_RETRY_MS * 2 ** failures, MAX_RETRY_MS) * (0.5 + Math.random() / 2);

export class Syncer {
  readonly state = new Signal<SyncState>({ link: "starting", queued: 0, stuck: 0 });
  private timer?: ReturnType<typeof setTimeout>;
  private running?: Promise<void>;
  private next?: Promise<void>;
  private failures = 0;
  private unsentSince?: number;
  private listening?: AbortController;
  private isStopped = false;

  constructor(
    private readonly store: Store,
    private readonly remote: Remote,
    private readonly hooks: { onReset: () => void; onSynced: () => void },
  ) {}

  /** Resolves after a sync that began no earlier than this call. It never rejects: `state` says how it went. */
  sync(): Promise<void> {
    if (!this.running) {
      this.running = this.run().finally(() => (this.running = undefined));
      return this.running;
    }
    this.next ??= this.running.then(() => {
      this.next = undefined;
      return this.sync();
    });
    return this.next;
  }

  /** For when anything in the store has changed, in any tab. */
  async noticeChange(): Promise<void> {
    await this.count();
    const { queued, stuck } = this.state.value;
    if (queued + stuck === 0 || this.failures > 0 || this.running) return;
    this.unsentSince ??= Date.now();
    this.syncIn(Math.min(PAUSE_MS, this.unsentSince + MAX_UNSENT_MS - Date.now()));
  }

  /** Only a tab that is looked at listens, since a browser gives each server few connections. */
  setWatched(isWatched: boolean): void {
    this.listening?.abort();
    this.listening = isWatched && !this.isStopped ? new AbortController() : undefined;
    if (this.listening) void this.listen(this.listening.signal);
    if (isWatched || this.state.value.queued > 0) void this.sync();
  }

  stop(): void {
    this.isStopped = true;
    this.listening?.abort();
    clearTimeout(this.timer);
  }

  private syncIn(delayMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.sync(), delayMs);
  }

  private async run(): Promise<void> {
    if (this.isStopped) return;
    this.unsentSince = undefined;
    try {
      await syncOnce(this.store, this.remote, this.hooks.onReset);
      this.failures = 0;
      await this.count({ link: "online", problem: undefined });
      this.syncIn(this.state.value.queued > 0 ? PAUSE_MS : IDLE_SYNC_MS);
      this.hooks.onSynced();
    } catch (error) {
      const link = error instanceof Offline ? "offline" : error instanceof SignedOut ? "signed-out" : "failing";
      this.state.set({ ...this.state.value, link, problem: messageOf(error) });
      const asked = error instanceof ServerError ? Math.min(error.retryAfterMs, MAX_SERVER_DELAY_MS) : 0;
      this.syncIn(Math.max(asked, backOff(this.failures++)));
    }
  }

  private async count(news: Partial<SyncState> = {}): Promise<void> {
    const { db } = this.store;
    const [all, queued, queuedPhotos, refusedPhotos] = await db.transaction("r", db.outbox, db.photos, () =>
      Promise.all([
        db.outbox.count(),
        db.outbox.where({ state: "queued" }).count(),
        db.photos.where({ state: "queued" }).count(),
        db.photos.where({ state: "refused" }).count(),
      ]),
    );
    this.state.set({
      ...this.state.value,
      ...news,
      queued: queued + queuedPhotos,
      stuck: all - queued + refusedPhotos,
    });
  }

  private async listen(stop: AbortSignal): Promise<void> {
    for (let failures = 0; ; failures++) {
      let isFirst = true;
      const nudge = async (cursor: number): Promise<void> => {
        // The first nudge of a connection always counts: the server may have been restored meanwhile.
        const mustAsk = isFirst;
        [isFirst, failures] = [false, 0];
        await this.running;
        if (mustAsk || cursor !== (await progressOf(this.store)).cursor) await this.sync();
      };
      await this.remote.listen((cursor) => void nudge(cursor), stop).catch(() => undefined);
      if (stop.aborted) return;
      // A sync finds out why the connection ended, and says so.
      if (failures === 0) void this.sync();
      await new Promise((resolve) => setTimeout(resolve, backOff(failures)));
    }
  }
}
