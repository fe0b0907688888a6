import type { ReactNode } from "react";

import { Page } from "../../ui/Page";
import { AccountSection } from "../account/AccountSection";
import { DataSection } from "../account/DataSection";
import { ExportSection } from "../account/ExportSection";
import { OwnKeySection } from "../assist/OwnKeySection";
import { DevicesSection } from "../keys/DevicesSection";
import { KeySection } from "../keys/KeySection";
import { PlanSection } from "../plan/PlanSection";

export default function SettingsPage(): ReactNode {
  return (
    <Page title="Settings">
      <PlanSection />
      <DataSection />
      <ExportSection />
      <DevicesSection />
      <KeySection />
      <OwnKeySection />
      <AccountSection />
    </Page>
  );
}
