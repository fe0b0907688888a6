// Keeps the shelf in step with the store. Opened text lives here, in memory, and nowhere else.

import { Signal } from "../signal";
import type { Held } from "../store/database";
import type { Table } from "../store/rows";
import type { Store } from "../store/store";
import { bookOf, ideaOf, linkOf, noteOf, settingOf, Shelf } from "./shelf";

const SHOWN: Table[] = ["notes", "books", "custom_ideas", "note_links", "user_settings"];

function replaced<Item extends { id: string }>(
  all: ReadonlyMap<string, Item>,
  items: Item[],
  gone: string[],
): ReadonlyMap<string, Item> {
  if (items.length + gone.length === 0) return all;
  const next = new Map(all);
  for (const item of items) next.set(item.id, item);
  for (const id of gone) next.delete(id);
  return next;
}

export class Library {
  readonly shelf = new Signal(new Shelf());
  private reading: Promise<unknown> = Promise.resolve();

  constructor(private readonly store: Store) {}

  load(): Promise<void> {
    return this.inTurn(async () => {
      await this.take((await Promise.all(SHOWN.map((table) => this.store.db.recordsOf(table)))).flat(), []);
    });
  }

  refresh(changed: string[]): Promise<void> {
    const ids = changed.filter((id) => SHOWN.some((table) => id.startsWith(`${table}/`)));
    return this.inTurn(async () => {
      if (ids.length === 0) return;
      const found = await this.store.db.records.bulkGet(ids);
      await this.take(
        found.filter((held) => held !== undefined),
        ids.filter((_, n) => !found[n]),
      );
    });
  }

  /** Resolves once the shelf shows every change that was announced so far. */
  settled(): Promise<void> {
    return this.refresh([]);
  }

  /** So that an older read never lands on a newer one. */
  private inTurn(read: () => Promise<void>): Promise<void> {
    const turn = this.reading.then(read);
    this.reading = turn.catch(() => undefined);
    return turn;
  }

  private async take(records: Held[], goneIds: string[]): Promise<void> {
    const of = (table: Table): Held[] => records.filter((held) => held.table === table);
    const gone = (table: Table): string[] =>
      goneIds.filter((id) => id.startsWith(`${table}/`)).map((id) => id.slice(table.length + 1));
    const notes = await Promise.all(of("notes").map((held) => noteOf(this.store.master, held)));
    const { notesById, booksById, ideasById, linksById, settingsById } = this.shelf.value;
    this.shelf.set(
      new Shelf(
        replaced(notesById, notes, gone("notes")),
        replaced(booksById, of("books").map(bookOf), gone("books")),
        replaced(ideasById, of("custom_ideas").map(ideaOf), gone("custom_ideas")),
        replaced(linksById, of("note_links").map(linkOf), gone("note_links")),
        replaced(settingsById, of("user_settings").map(settingOf), gone("user_settings")),
      ),
    );
  }
}
