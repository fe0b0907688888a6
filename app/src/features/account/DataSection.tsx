import { type ReactNode, useState } from "react";

import { importSnapshot } from "../../library/snapshot";
import { readText } from "../../library/text-file";
import { count } from "../../ui/format";
import { FileButton, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { Link, to } from "../../ui/router";
import { useWorkspace } from "../shell/workspace";

export function DataSection(): ReactNode {
  const { store, syncer } = useWorkspace();
  const action = useAction();
  const [report, setReport] = useState("");
  const load = async (file: File): Promise<void> => {
    setReport("");
    const text = await readText(file);
    // A row is taken only if it is newer than the library's, so this device has to know the server's.
    await syncer.sync();
    const { taken, kept, hasOldIdeaNames } = await importSnapshot(store, text);
    const oldNames = hasOldIdeaNames ? " The file is of an early version, and its ideas keep their old names." : "";
    setReport(
      `Imported ${count(taken, "record")}. For ${count(kept, "record")}, the library's own version was kept.${oldNames}`,
    );
  };
  return (
    <Section title="Your library">
      <p className="faint small">Importing adds what is new or newer, and removes nothing.</p>
      <div className="row" aria-busy={action.isBusy}>
        <Link className="button" href={to("import")}>
          Import highlights
        </Link>
        <FileButton accept=".json,application/json" onFile={(file) => action.run(() => load(file))}>
          Import a snapshot
        </FileButton>
        <Link className="button" href={to("trash")}>
          Trash
        </Link>
      </div>
      <Problem text={action.problem} />
      <p role="status">{report}</p>
    </Section>
  );
}
