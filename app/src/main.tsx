import "virtual:brand.css";
import "./ui/base.css";
import "./ui/article.css";
import "./ui/app.css";

import { StrictMode } from "react";
import { createRoot } from "react-dom/client";

import { Entrance } from "./features/shell/Entrance";
import { noticeCampaign } from "./funnel/campaign";
import { currentSite } from "./server/site";
import { Mishap } from "./ui/Mishap";
import { Toasts } from "./ui/toasts";

noticeCampaign();
// Both may fail offline or in a private window, and the app works without either.
currentSite().catch(() => undefined);
if ("serviceWorker" in navigator) navigator.serviceWorker.register("/app/sw.js").catch(() => undefined);

createRoot(document.getElementById("root") ?? document.body).render(
  <StrictMode>
    <Mishap>
      <Entrance />
    </Mishap>
    <Toasts />
  </StrictMode>,
);
