//! One AI call, from its reservation to its event. What the person sent and what the model said stay in memory.

use std::time::{Duration, Instant};

use daybook_domain::ai::{Answer, Prompt, Prompts, Task};
use daybook_domain::usage::{Failure, Report, Request};
use daybook_domain::{AccountId, Digest, Origin};
use daybook_gateways::GatewayError;
use daybook_gateways::anthropic::{Anthropic, Charge, Letter, Question, Stop};
use daybook_gateways::content_safety::{Check, ContentSafety};
use daybook_store::{cpu, random};

use crate::{CommandError, Commands, Result};

/// Added to the time that the services may take, for our own reads and writes.
const RESERVATION_SLACK: Duration = Duration::from_secs(2);
const MAX_GUARD_CHECKS: u32 = 3;

pub struct Assisted {
    pub answer: Answer,
    pub fail_open: bool,
    pub prompt_fallback: bool,
}

impl Commands {
    pub async fn assist(&self, account: AccountId, origin: &Origin, task: Task) -> Result<Assisted> {
        self.assist_holding(account, origin, task, Box::new(())).await
    }

    /// `charge` is dropped with the task's memory. For a photograph that is when it has been sent to the model.
    pub async fn assist_holding(
        &self,
        account: AccountId,
        origin: &Origin,
        task: Task,
        charge: Charge,
    ) -> Result<Assisted> {
        let model = self
            .gateways
            .anthropic
            .as_ref()
            .ok_or(CommandError::NotConfigured("anthropic_not_configured", "ANTHROPIC_API_KEY"))?;
        let guard = self.gateways.content_safety.as_ref();
        let stored = self.prompts().await.inspect_err(|error| tracing::warn!(%error, "using the built-in prompts"));
        let (prompt_fallback, prompts) = (stored.is_err(), stored.unwrap_or_else(|_| Prompts::default()));
        let (prompt_version, prompt) = prompts.active(task.prompt_name());

        let longest =
            model.timeout + guard.map_or(Duration::ZERO, |guard| guard.timeout * MAX_GUARD_CHECKS) + RESERVATION_SLACK;
        let (at, rediscover) = (self.store.clock.now(), matches!(task, Task::Discover { rediscover: true, .. }));
        let request =
            Request { action: task.action(), rediscover, at, expires_at: at.plus_seconds(longest.as_secs() as i64) };
        let reservation = self.reserve_ai_call(account, origin, request).await?;

        let started = Instant::now();
        let report = Report {
            action: task.action(),
            prompt_name: task.prompt_name(),
            prompt_version,
            model: prompt.model.clone(),
            input_tokens: 0,
            output_tokens: 0,
            latency_ms: 0,
            fail_open: false,
            prompt_fallback,
            failure: None,
        };
        let mut pipeline = Pipeline { model, guard, report };
        let answer = pipeline.run(task, charge, &prompt, &prompts.canon()).await;
        let report = Report {
            latency_ms: started.elapsed().as_millis() as u32,
            failure: answer.as_ref().err().copied(),
            ..pipeline.report
        };

        let withheld = self.conclude_ai_call(reservation, origin, &report).await?;
        let answer = withheld.map_or(answer, Err).map_err(CommandError::Ai)?;
        Ok(Assisted { answer, fail_open: report.fail_open, prompt_fallback })
    }
}

struct Pipeline<'a> {
    model: &'a Anthropic,
    guard: Option<&'a ContentSafety>,
    report: Report,
}

impl Pipeline<'_> {
    async fn run(
        &mut self,
        mut task: Task,
        charge: Charge,
        prompt: &Prompt,
        canon: &[String],
    ) -> Result<Answer, Failure> {
        let (system, text) = task.put(prompt, canon, Digest(random()));
        if let Some(written) = task.written() {
            self.check(Check::PromptAttack, &written, Failure::PromptShield).await?;
        }
        let question =
            Question { model: &prompt.model, max_tokens: prompt.max_tokens, system: &system, text: &text, image: None };
        let (letter, _charge) = match &mut task {
            Task::Transcribe { base64, media_type } => {
                let base64 = std::mem::take(base64);
                let question = Question { image: Some((*media_type, &base64)), ..question };
                (cpu::run(base64.len(), || question.write(charge)), None)
            }
            // Its text is needed again to read the answer.
            Task::Discover { .. } => (question.write(Box::new(())), Some(charge)),
        };
        let words = self.ask(letter).await?;
        let answer = task.read(&words, canon).ok_or(Failure::Unreadable)?;
        if let Answer::Text(transcript) = &answer {
            self.check(Check::DocumentAttack, transcript, Failure::Spotlight).await?;
            self.check(Check::Harm, transcript, Failure::Harm).await?;
        }
        Ok(answer)
    }

    async fn ask(&mut self, letter: Letter) -> Result<String, Failure> {
        let completion = self.model.send(letter).await.map_err(|error| {
            tracing::warn!(%error, "the model failed");
            match error {
                GatewayError::Refused { param, .. } if param == "output_filtered" => Failure::Declined,
                GatewayError::Refused { status: 400 | 413, param, .. } if param != "billing" => Failure::ModelRejected,
                _ => Failure::ModelUnavailable,
            }
        })?;
        (self.report.input_tokens, self.report.output_tokens) = (completion.input_tokens, completion.output_tokens);
        match completion.stop {
            Stop::Finished => Ok(completion.text),
            Stop::MaxTokens => Err(Failure::CutOff),
            Stop::Refusal => Err(Failure::Declined),
        }
    }

    /// An outage fails open. A refusal does not, since a caller could bring one about.
    async fn check(&mut self, check: Check, text: &str, on_hit: Failure) -> Result<(), Failure> {
        if let Some(guard) = self.guard {
            match guard.flags(check, text).await {
                Ok(flagged) => return if flagged { Err(on_hit) } else { Ok(()) },
                Err(error) => {
                    tracing::warn!(%error, ?check, "a guardrail failed");
                    if error.is_client_error() {
                        return Err(Failure::GuardrailRefused);
                    }
                }
            }
        }
        metrics::counter!("daybook_guardrail_fail_opens_total").increment(1);
        self.report.fail_open = true;
        Ok(())
    }
}
