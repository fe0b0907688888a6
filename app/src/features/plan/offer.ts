import type { Limits } from "../../server/api";
import { size } from "../../ui/format";

const amount = (limit: number | null | undefined): string => (limit == null ? "Unlimited" : limit.toLocaleString());

/** A plan in words, from the server's own policy. */
export const benefitsOf = (plan: Limits): string[] => [
  `${amount(plan.ai_calls_per_month)} AI calls a month`,
  `${amount(plan.max_devices)} devices`,
  `${amount(plan.custom_ideas)} ideas of your own`,
  plan.image_storage_bytes == null ? "Unlimited photos" : `${size(plan.image_storage_bytes)} of photos`,
  ...(plan.re_discover ? ["Discover a note's ideas again"] : []),
];
