import { type ReactNode, useCallback, useState } from "react";

import type { Entitlements } from "../../server/api";
import { site } from "../../server/site";
import { day, size } from "../../ui/format";
import { Problem } from "../../ui/forms";
import { useAction, useLoaded, useSignal } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { route } from "../../ui/router";
import { useWorkspace } from "../shell/workspace";
import { settingsUrl, UpgradeSheet } from "./UpgradeSheet";

function standing({ tier, subscription }: Entitlements): string {
  if (tier === "free") return "You are on the free plan.";
  if (subscription?.status === "past_due")
    return "You have Pro, but the last payment failed. Check your card under “Manage billing”.";
  const end = subscription?.grace_until ?? subscription?.cancel_at;
  if (end) return `You have Pro until ${day(end)}.`;
  const renews = subscription?.status === "active" && subscription.current_period_end;
  return renews ? `You have Pro. It renews on ${day(renews)}.` : "You have Pro.";
}

interface UseProps {
  label: string;
  used: number;
  limit?: number | null;
  show?: (amount: number) => string;
}

const Use = ({ label, used, limit, show = (amount) => amount.toLocaleString() }: UseProps): ReactNode => (
  <li>
    <span className="grow">{label}</span>
    <span className="faint">{limit == null ? `${show(used)}, no limit` : `${show(used)} of ${show(limit)}`}</span>
    {limit != null && <progress value={used} max={limit || 1} aria-label={label} />}
  </li>
);

export function PlanSection(): ReactNode {
  const { api } = useWorkspace();
  const { value: plan, problem, reload } = useLoaded(useCallback(() => api.entitlements(), [api]));
  const [isUpgrading, setIsUpgrading] = useState(false);
  const portal = useAction();
  const sellsPro = useSignal(site)?.billing;
  const openPortal = async (): Promise<void> => location.assign((await api.portal(settingsUrl())).url);
  return (
    <Section title="Plan">
      <Problem text={problem ?? portal.problem} />
      {plan && (
        <>
          <p>{standing(plan)}</p>
          {plan.tier === "free" && route.value.query.has("paid") && (
            <p className="notice">
              Your payment has not been confirmed yet.{" "}
              <button className="link" onClick={reload}>
                Look again
              </button>
            </p>
          )}
          <ul className="uses">
            <Use label="AI calls this month" used={plan.usage.ai_calls} limit={plan.capabilities.ai_calls_per_month} />
            <Use label="Devices" used={plan.usage.devices} limit={plan.capabilities.max_devices} />
            <Use label="Your own ideas" used={plan.usage.custom_ideas} limit={plan.capabilities.custom_ideas} />
            <Use
              label="Photos"
              used={plan.usage.image_storage_bytes}
              limit={plan.capabilities.image_storage_bytes}
              show={size}
            />
          </ul>
          {sellsPro && (
            <div className="row">
              {plan.tier === "free" && (
                <button className="primary" onClick={() => setIsUpgrading(true)}>
                  Get Pro
                </button>
              )}
              {plan.subscription && <button onClick={() => portal.run(openPortal)}>Manage billing</button>}
            </div>
          )}
        </>
      )}
      {isUpgrading && <UpgradeSheet title="Get Pro" onClose={() => setIsUpgrading(false)} />}
    </Section>
  );
}
