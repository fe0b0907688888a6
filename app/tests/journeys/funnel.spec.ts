import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { EMAIL, expect, test } from "./harness";
import { modelSays } from "./harness/server";

const LINK =
  "utm_source=Newsletter&utm_medium=mail&utm_campaign=Spring+Sale&utm_term=t1&utm_content=c1&gclid=g1&fbclid=f1";

test("the front page has the server's own prices, reads without scripts, and leads through sign-in to checkout", async ({
  server,
  newDevice,
}) => {
  await server.startWithEverything();
  writeFileSync(join(server.folder, "policy.toml"), "[plans.free]\nai_calls_per_month = 7");
  server.words("policy", "set", join(server.folder, "policy.toml"));
  const plain = await newDevice({}, { javaScriptEnabled: false });
  await plain.page.goto(server.url);
  for (const words of ["7 AI calls a month", "4.99 USD a month"]) await plain.sees(words);
  expect(await (await plain.page.request.get(new URL("/sitemap.xml", server.app).href)).text()).toContain(
    `<loc>${server.url}/help/</loc>`,
  );

  const visitor = await newDevice();
  await visitor.page.goto(`${server.url}/?${LINK}`);
  await visitor.looksRight("front");
  await visitor.follow("Help");
  await visitor.follow(/Plans and your account/);
  await visitor.follow("front page");
  await visitor.follow(/39.00 USD a year/);
  await visitor.fill("Email address", EMAIL);
  await visitor.press("Mail me a code");
  await visitor.sees("This server sends no mail");

  // The mail is opened in another browser, which has never seen the campaign.
  const phone = await newDevice();
  await phone.context.route("https://checkout.example/**", (route) => route.fulfill({ body: "Checkout" }));
  await phone.page.goto(server.mailedLink());
  await phone.page.waitForURL("https://checkout.example/pay");
  expect(decodeURIComponent(server.heard.findLast(({ path }) => path.endsWith("sessions")).body)).toContain(
    "[price]=year",
  );
  const { data, sealed } = server.run("log", "--type", "CampaignRecorded", "--reveal");
  expect([data.utm_campaign, sealed.link]).toEqual(["spring-sale", Object.fromEntries(new URLSearchParams(LINK))]);
  await expect
    .poll(() => server.pageEvents())
    .toEqual([
      "app_cta_clicked",
      "auth_landing_viewed",
      "help_article_viewed",
      "help_index_opened",
      "upgrade_gate_auth_started",
    ]);
});

test("the app counts steps and never content, and nothing at all under Global Privacy Control", async ({
  server,
  newDevice,
}) => {
  await server.startWithEverything();
  server.answers.messages = modelSays('["Truth"]');
  const writeAndDiscover = async (device) => {
    await device.write("A private sentence.");
    await device.press("Discover ideas");
    await device.press("Send");
    await device.sees("Filed under Truth");
    await device.follow("Help");
    await device.sees("Who sees what");
  };
  const shy = await newDevice();
  await shy.context.addInitScript(() => Object.defineProperty(navigator, "globalPrivacyControl", { value: true }));
  await shy.page.goto(`${server.url}/?${LINK}`);
  await shy.follow("Start your library");
  await shy.sees("Mail me a code");
  await writeAndDiscover(await shy.setUp());
  await shy.hasSent(1);
  expect([server.pageEvents(), server.words("log", "--type", "CampaignRecorded")]).toEqual([[], ""]);

  await writeAndDiscover(await (await newDevice()).recover(shy.code));
  await expect
    .poll(() => server.pageEvents())
    .toEqual(["guardrail_fail_open", "help_index_opened", "ideas_discovered", "note_created"]);
  expect(JSON.stringify(server.heard.filter(({ path }) => path.includes("batch")))).not.toMatch(
    /private|Truth|reader@/,
  );
});
