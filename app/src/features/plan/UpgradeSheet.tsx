import type { ReactNode } from "react";

import type { Api } from "../../server/api";
import { site } from "../../server/site";
import { money } from "../../ui/format";
import { Problem } from "../../ui/forms";
import { useAction, useSignal } from "../../ui/hooks";
import { Link, to } from "../../ui/router";
import { Sheet } from "../../ui/Sheet";
import { useWorkspace } from "../shell/workspace";
import { benefitsOf } from "./offer";

export type Interval = "monthly" | "annual";

export const settingsUrl = (query?: Record<string, string>): string => location.origin + to("settings", query);

export async function checkoutUrl(api: Api, interval: Interval): Promise<string> {
  return (await api.checkout({ interval, successUrl: settingsUrl({ paid: "yes" }), cancelUrl: settingsUrl() })).url;
}

interface Props {
  title: string;
  /** Which of the AI's limits the person has met. */
  reason?: string;
  onClose: () => void;
}

export function UpgradeSheet({ title, reason, onClose }: Props): ReactNode {
  const { api } = useWorkspace();
  const facts = useSignal(site);
  const action = useAction();
  const { monthly, annual } = facts?.prices ?? {};
  const offer = (interval: Interval, words: string): ReactNode => (
    <button
      className="primary"
      onClick={() => action.run(async () => location.assign(await checkoutUrl(api, interval)))}
    >
      {words}
    </button>
  );
  return (
    <Sheet title={title} onClose={onClose}>
      {reason && <p>{reason}</p>}
      {facts?.billing && (
        <>
          <h3>With Pro</h3>
          <ul className="bullets">
            {benefitsOf(facts.plans.pro).map((benefit) => (
              <li key={benefit}>{benefit}</li>
            ))}
          </ul>
          <Problem text={action.problem} />
          <div className="row" aria-busy={action.isBusy}>
            {monthly && offer("monthly", `${money(monthly)} a month`)}
            {annual && offer("annual", `${money(annual)} a year`)}
            {!monthly && !annual && offer("monthly", "See the price at checkout")}
          </div>
        </>
      )}
      {reason && (
        <p className="faint small">
          Writing, reading and syncing go on as before. You can also use{" "}
          <Link href={to("settings")}>your own Anthropic key</Link>.
        </p>
      )}
    </Sheet>
  );
}
