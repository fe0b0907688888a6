//! Publishing and activating prompts.

use daybook_domain::ai::{Prompt, PromptName, Prompts};
use daybook_domain::{Actor, Stream};

use crate::{Commands, Result};

impl Commands {
    pub async fn prompts(&self) -> Result<Prompts> {
        self.prompts.read(Stream::Prompts, self.store.watch.probe().await?, Prompts::clone).await
    }

    /// Gives its version.
    pub async fn publish_prompt(&self, name: PromptName, prompt: &Prompt) -> Result<u32> {
        Ok(self
            .prompts
            .execute(Stream::Prompts, &Actor::Operator.into(), |prompts, _| prompts.publish(name, prompt))
            .await?
            .reply)
    }

    pub async fn activate_prompt(&self, name: PromptName, version: u32) -> Result<()> {
        self.prompts
            .execute(Stream::Prompts, &Actor::Operator.into(), |prompts, _| prompts.activate(name, version))
            .await
            .map(drop)
    }

    pub async fn replace_canon(&self, names: &[String]) -> Result<()> {
        self.prompts
            .execute(Stream::Prompts, &Actor::Operator.into(), |prompts, _| prompts.replace_canon(names))
            .await
            .map(drop)
    }
}
