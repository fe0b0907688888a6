// The state of sync, which every screen shows.

import type { ReactNode } from "react";

import type { SyncState } from "../../sync/syncer";
import { count } from "../../ui/format";
import { useSignal } from "../../ui/hooks";
import { Link, to } from "../../ui/router";
import { useWorkspace } from "../shell/workspace";
import { SIGN_IN_AGAIN } from "../sign-in/SignInAgain";

function summary({ link, queued, stuck }: SyncState): [words: string, tone: string] {
  const waiting = queued > 0 ? `, ${count(queued, "change")} waiting` : "";
  if (stuck > 0) return [`${count(stuck, "change")} to look at`, "bad"];
  if (link === "offline") return [`Offline${waiting}`, "idle"];
  if (link === "signed-out") return [`Signed out${waiting}`, "bad"];
  if (link === "failing") return [`Not syncing${waiting}`, "bad"];
  return link === "starting" || queued > 0 ? ["Syncing", "idle"] : ["Synced", "good"];
}

export function SyncBadge(): ReactNode {
  const [words, tone] = summary(useSignal(useWorkspace().syncer.state));
  return (
    <Link className={`sync ${tone}`} href={to("sync")}>
      {words}
      {/* Only trouble is read aloud, or every sentence typed would be followed by "Synced". */}
      <span role="alert" className="unseen">
        {tone === "bad" && "Sync needs your attention."}
      </span>
    </Link>
  );
}

export function Banners(): ReactNode {
  const { syncer, keyring } = useWorkspace();
  const [{ link }, isUnlisted] = [useSignal(syncer.state), useSignal(keyring.isUnlisted)];
  return (
    <>
      {link === "signed-out" && (
        <p className="notice">
          Your sign-in has ended. You can go on writing, and it is all kept on this device.{" "}
          <a href={to(SIGN_IN_AGAIN)}>Sign in again</a> to sync.
        </p>
      )}
      {isUnlisted && (
        <p className="notice">
          Your plan has no room for this device, so its passkey works only here.{" "}
          <Link href={to("settings")}>Remove another device, or get Pro.</Link>
        </p>
      )}
    </>
  );
}
