// Joins the store, the library and syncing for one unlocked account, and ties them to the browser.

import { createContext, useContext } from "react";

import type { MasterKey } from "../../crypto/master-key";
import { moveToCurrentFormat } from "../../library/edits";
import { Library } from "../../library/library";
import { searchable } from "../../library/search";
import type { Shelf } from "../../library/shelf";
import type { Api } from "../../server/api";
import { signIns } from "../../server/auth";
import { type Edit, type Exclusive, Store } from "../../store/store";
import { PhotoFetcher } from "../../sync/photos";
import { Syncer } from "../../sync/syncer";
import { useSignal } from "../../ui/hooks";
import type { Keyring } from "../keys/keyring";

const FOLDED_AT_ONCE = 250;

export class Workspace {
  readonly api: Api;
  readonly store: Store;
  readonly library: Library;
  readonly syncer: Syncer;

  private constructor(
    readonly keyring: Keyring,
    master: MasterKey,
  ) {
    const exclusive: Exclusive = async (name, work) => navigator.locks.request(`${keyring.db.name} ${name}`, work);
    this.api = keyring.api;
    this.store = new Store(keyring.db, master, exclusive);
    this.library = new Library(this.store);
    const photos = new PhotoFetcher(this.store, this.api);
    this.syncer = new Syncer(this.store, this.api, {
      onReset: () => keyring.doubt(),
      // Whatever of this fails is tried again after the next sync.
      onSynced: () => void Promise.allSettled([keyring.keepOnServer(), this.tidy(photos)]),
    });
  }

  static async open(keyring: Keyring, master: MasterKey): Promise<Workspace> {
    const workspace = new Workspace(keyring, master);
    workspace.followChanges();
    await workspace.library.load();
    workspace.followBrowser();
    workspace.prepareSearch();
    // Asks the browser not to clear unsent notes when the disk runs low.
    void navigator.storage.persist?.().catch(() => false);
    return workspace;
  }

  /** Resolves once the edits are on disk and on the shelf. */
  async edit(edits: Edit[], also?: () => Promise<void>): Promise<void> {
    await this.store.edit(edits, also);
    await this.library.settled();
  }

  private async tidy(photos: PhotoFetcher): Promise<void> {
    await this.library.settled();
    const shelf = this.library.shelf.value;
    const moves = moveToCurrentFormat(shelf);
    if (moves.length > 0) await this.edit(moves);
    await photos.fetchMissing(shelf.notes.map((note) => note.photo).filter(Boolean));
  }

  private followChanges(): void {
    const otherTabs = new BroadcastChannel(`${this.store.db.name} changes`);
    const take = (ids: string[]): void =>
      void Promise.allSettled([this.library.refresh(ids), this.syncer.noticeChange()]);
    otherTabs.onmessage = ({ data }: MessageEvent<string[]>) => take(data);
    this.store.listen((ids) => {
      take(ids);
      otherTabs.postMessage(ids);
    });
  }

  private followBrowser(): void {
    const look = (): void => this.syncer.setWatched(document.visibilityState === "visible");
    document.addEventListener("visibilitychange", look);
    for (const event of ["online", "offline"]) addEventListener(event, look);
    signIns.subscribe(() => {
      if (this.syncer.state.value.link !== "signed-out") return;
      this.keyring.doubt();
      look();
    });
    void this.syncer.noticeChange();
    look();
  }

  /** In slices, so that neither opening nor the first letter of a search waits for it. */
  private prepareSearch(from = 0): void {
    const slice = this.library.shelf.value.notes.slice(from, from + FOLDED_AT_ONCE);
    if (slice.length === 0) return;
    setTimeout(() => {
      slice.forEach(searchable);
      this.prepareSearch(from + FOLDED_AT_ONCE);
    });
  }
}

export const WorkspaceContext = createContext<Workspace | null>(null);

export function useWorkspace(): Workspace {
  const workspace = useContext(WorkspaceContext);
  if (!workspace) throw new Error("The library is not open.");
  return workspace;
}

export const useShelf = (): Shelf => useSignal(useWorkspace().library.shelf);
