// What is being typed into one field. Every letter is saved, as an edit of the text that the person saw.

import { messageOf } from "../../server/errors";
import { Signal } from "../../signal";

export type Save = (text: string, seen: string) => Promise<void>;

/** By name. One that could not be saved waits here for the person to come back. */
const unsaved = new Map<string, Draft>();

addEventListener("beforeunload", (event) => {
  if (unsaved.size > 0) event.preventDefault();
});

export class Draft {
  readonly state: Signal<{ text: string; isSaved: boolean; problem?: string }>;
  private isSaving = false;

  private constructor(
    private readonly name: string,
    private seen: string,
    private readonly save: Save,
  ) {
    this.state = new Signal({ text: seen, isSaved: true });
  }

  static of(name: string, stored: string, save: Save): Draft {
    return unsaved.get(name) ?? new Draft(name, stored, save);
  }

  /** Shows what the record now says. Never call it while the cursor is in the field. */
  follow(stored: string): void {
    if (!this.state.value.isSaved || stored === this.seen) return;
    this.seen = stored;
    this.state.set({ text: stored, isSaved: true });
  }

  type(text: string): void {
    this.state.set({ ...this.state.value, text, isSaved: false });
    unsaved.set(this.name, this);
    if (!this.isSaving) void this.saveAll();
  }

  private async saveAll(): Promise<void> {
    this.isSaving = true;
    try {
      for (let { text } = this.state.value; text !== this.seen; { text } = this.state.value) {
        await this.save(text, this.seen);
        this.seen = text;
      }
      unsaved.delete(this.name);
      this.state.set({ text: this.seen, isSaved: true });
    } catch (error) {
      this.state.set({ ...this.state.value, problem: `This is not saved. ${messageOf(error)}` });
    }
    this.isSaving = false;
  }
}
