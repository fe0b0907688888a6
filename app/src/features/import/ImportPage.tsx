import { type DragEvent, type ReactNode, useEffect, useState } from "react";

import type { Skipped } from "../../highlights/entry";
import { type BookPlan, planImport } from "../../highlights/plan";
import type { FileReading } from "../../highlights/read";
import type { Answer } from "../../highlights/worker";
import { groupBy } from "../../library/group";
import { checkSize } from "../../library/text-file";
import { asSentence } from "../../server/errors";
import { count } from "../../ui/format";
import { Check, FileButton, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { LongList } from "../../ui/LongList";
import { Page } from "../../ui/Page";
import { Link, to } from "../../ui/router";
import { useWorkspace } from "../shell/workspace";

const STEPS_AT_ONCE = 250;
const MAX_LINES_LISTED = 500;

interface Preview {
  books: BookPlan[];
  skipped: Skipped[];
  undated: number;
}

async function readInWorker(file: File): Promise<FileReading> {
  checkSize(file.size);
  const [bytes, worker] = [
    await file.arrayBuffer(),
    new Worker(new URL("../../highlights/worker.ts", import.meta.url), { type: "module" }),
  ];
  const answer = await new Promise<Answer>((resolve) => {
    worker.onmessage = ({ data }: MessageEvent<Answer>) => resolve(data);
    worker.onerror = () => resolve({ problem: "The file could not be read. Reload the app, and try again." });
    worker.postMessage(bytes, [bytes]);
  });
  worker.terminate();
  if ("problem" in answer) throw new Error(answer.problem);
  return answer.reading;
}

export default function ImportPage(): ReactNode {
  const workspace = useWorkspace();
  const action = useAction();
  const [preview, setPreview] = useState<Preview>();
  const [progress, setProgress] = useState<{ words: string; part?: number }>();
  const [imported, setImported] = useState<number>();

  const look = (file: File): void =>
    action.run(async () => {
      setPreview(undefined);
      setImported(undefined);
      setProgress({ words: "Reading the file" });
      const reading = await readInWorker(file);
      const { store, library, syncer } = workspace;
      // Offline, the same ids still keep another device's import from being doubled.
      if (syncer.state.value.link === "online" && syncer.state.value.queued === 0) await syncer.sync();
      await library.settled();
      const report = (done: number): void =>
        setProgress({ words: "Comparing with your library", part: done / reading.highlights.length });
      const books = await planImport(store.master, library.shelf.value, reading, store.now(), report);
      setPreview({
        books,
        skipped: reading.skipped,
        undated: reading.highlights.filter((highlight) => !highlight.at).length,
      });
    });
  const carryOut = (books: BookPlan[]): void =>
    action.run(async () => {
      const steps = books.flatMap((book) => book.steps);
      for (let done = 0; done < steps.length; done += STEPS_AT_ONCE) {
        setProgress({ words: "Importing", part: done / steps.length });
        await workspace.edit(steps.slice(done, done + STEPS_AT_ONCE).flat());
      }
      setPreview(undefined);
      setImported(steps.length);
      document.querySelector("h1")?.focus();
    });
  // A file that is dropped beside the box would otherwise replace the app.
  useEffect(() => {
    const keep = (event: Event): void => event.preventDefault();
    for (const name of ["dragover", "drop"]) addEventListener(name, keep);
    return () => ["dragover", "drop"].forEach((name) => removeEventListener(name, keep));
  }, []);
  const drop = ({ dataTransfer }: DragEvent): void => dataTransfer.files[0] && look(dataTransfer.files[0]);

  return (
    <Page title="Import highlights" hasBack>
      <div className="drop stack" onDrop={drop}>
        <p>Drop Kindle's My Clippings.txt, a Kindle notebook, Readwise's CSV or KOReader's JSON here.</p>
        <FileButton className={preview ? undefined : "primary"} onFile={look}>
          Choose a file
        </FileButton>
        <p className="faint small">
          It is read on this device. You can import the same file again later, and only what is new comes in.{" "}
          <Link href={to("help", { article: "importing" })}>Where do I find it?</Link>
        </p>
      </div>
      <Problem text={action.problem} />
      {action.isBusy && progress && (
        <label className="field">
          <span>{progress.words}…</span>
          <progress value={progress.part} />
        </label>
      )}
      <p role="status" className={imported === undefined ? undefined : "notice"}>
        {imported !== undefined && (
          <>
            Imported {count(imported, "highlight")}. <Link href={to("books")}>See your books</Link>
          </>
        )}
      </p>
      {preview && <Choice {...preview} onImport={carryOut} />}
    </Page>
  );
}

const focus = (element: HTMLElement | null): void => element?.focus();

function Choice({ books, skipped, undated, onImport }: Preview & { onImport: (books: BookPlan[]) => void }): ReactNode {
  const [leftOut, setLeftOut] = useState<ReadonlySet<BookPlan>>(new Set());
  const chosen = books.filter((book) => !leftOut.has(book));
  const fresh = chosen.reduce((sum, book) => sum + book.fresh, 0);
  const toggle = (book: BookPlan): void =>
    setLeftOut(new Set(leftOut.has(book) ? [...leftOut].filter((other) => other !== book) : [...leftOut, book]));
  return (
    <section className="stack" aria-label="Preview">
      <div className="row">
        <h2 className="grow" tabIndex={-1} ref={focus}>
          {books.some((book) => book.fresh > 0)
            ? `${count(books.length, "book")} in this file`
            : "Nothing in this file is new"}
        </h2>
        {fresh > 0 && (
          <button className="primary" onClick={() => onImport(chosen)}>
            Import {count(fresh, "highlight")}
          </button>
        )}
      </div>
      {undated > 0 && (
        <p className="faint small">
          Today's date is used for {count(undated, "highlight")} whose own is missing or unclear.
        </p>
      )}
      {[...groupBy(skipped, (entry) => entry.reason)].map(([reason, entries]) => (
        <details key={reason} className="small">
          <summary>
            {entries.length.toLocaleString()} left out: {reason}
          </summary>
          <p className="faint">
            {asSentence(
              `at line ${entries
                .slice(0, MAX_LINES_LISTED)
                .map((entry) => entry.line)
                .join(", ")}${entries.length > MAX_LINES_LISTED ? " and further on" : ""}`,
            )}
          </p>
        </details>
      ))}
      <LongList name="import" items={books.map((book, n) => ({ id: String(n), book }))} className="rows">
        {({ book }) => (
          <>
            <div className="grow">
              <Check
                label={[book.title, book.author].filter(Boolean).join(" · ")}
                disabled={book.fresh === 0}
                checked={book.fresh > 0 && !leftOut.has(book)}
                onChange={() => toggle(book)}
              />
            </div>
            <span className="faint small">
              {[
                book.fresh > 0 && `${book.fresh} new`,
                book.known > 0 && `${book.known} imported before`,
                book.isInTrash && "left out, since the book is in the trash",
              ]
                .filter(Boolean)
                .join(", ")}
            </span>
          </>
        )}
      </LongList>
    </section>
  );
}
