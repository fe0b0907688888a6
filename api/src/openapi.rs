//! The OpenAPI document, made from the routes and the tables, and `/docs` to browse it.

use std::sync::Arc;

use axum::Router;
use daybook_domain::library::{ColumnType, Table, UPDATED_AT};
use utoipa::openapi::path::{Operation, PathItem};
use utoipa::openapi::schema::{AnyOfBuilder, SchemaType};
use utoipa::openapi::security::{ApiKey, ApiKeyValue, HttpAuthScheme, HttpBuilder, SecurityScheme};
use utoipa::openapi::{Components, Content, Info, ObjectBuilder, OpenApi, Ref, RefOr, ResponseBuilder, Type};
use utoipa::{PartialSchema, ToSchema};
use utoipa_swagger_ui::{Config, SwaggerUi};

use crate::dialect::{Dialect, Failure};
use crate::{App, Routes};

/// Stands for the schema `Record`, which is made from the tables.
#[derive(ToSchema)]
pub struct Record {}

/// Stands for the schema `TableName`.
#[derive(ToSchema)]
pub struct TableName {}

pub fn documented(routes: Routes) -> Router<Arc<App>> {
    let (router, mut document) = routes.split_for_parts();
    document.info = Info::new("Daybook", env!("CARGO_PKG_VERSION"));
    document.info.description = Some("Times in records are epoch milliseconds; all others are RFC 3339.".into());
    let components = document.components.get_or_insert_default();
    add_credentials(components);
    add_tables(components);
    add_failures(&mut document);
    name_plainly(&mut document);
    router.merge(SwaggerUi::new("/docs").url("/openapi.json", document).config(Config::default().validator_url("none")))
}

fn add_credentials(components: &mut Components) {
    for (name, description) in [
        ("user", "A user's access token, from /auth/v1"),
        ("service_key", "From `daybook keys`"),
        ("feed_key", "From `daybook keys`"),
        ("metrics_key", "From `daybook keys`"),
    ] {
        let bearer = HttpBuilder::new().scheme(HttpAuthScheme::Bearer).description(Some(description));
        components.add_security_scheme(name, SecurityScheme::Http(bearer.build()));
    }
    let anon = ApiKey::Header(ApiKeyValue::with_description("apikey", "From `daybook keys`. It is public."));
    components.add_security_scheme("anon_key", SecurityScheme::ApiKey(anon));
}

fn add_tables(components: &mut Components) {
    let mut any_record = AnyOfBuilder::new();
    for table in Table::ALL {
        let mut record = ObjectBuilder::new().required(table.key().name).required(UPDATED_AT.name);
        for column in table.served_columns() {
            let nullable = |kind| SchemaType::from_iter([kind, Type::Null]);
            let kind = match column.kind {
                ColumnType::Text => nullable(Type::String),
                ColumnType::Int => nullable(Type::Integer),
                ColumnType::Real => nullable(Type::Number),
                ColumnType::Bool => nullable(Type::Boolean),
                ColumnType::Json => SchemaType::AnyValue,
            };
            let description = column.required.then_some("Required in a live record");
            record = record.property(column.name, ObjectBuilder::new().schema_type(kind).description(description));
        }
        components.schemas.insert(table.name().into(), record.into());
        any_record = any_record.item(Ref::from_schema_name(table.name()));
    }
    let names =
        ObjectBuilder::new().schema_type(Type::String).enum_values(Some(Table::ALL.iter().map(|table| table.name())));
    components.schemas.insert(TableName::name().into(), names.into());
    components.schemas.insert(Record::name().into(), any_record.into());
}

/// Any route can fail, in the shape of its dialect.
fn add_failures(document: &mut OpenApi) {
    let texts = |names: &[&str]| {
        names.iter().fold(ObjectBuilder::new(), |object, name| object.property(*name, String::schema()).required(*name))
    };
    let schemas = &mut document.components.get_or_insert_default().schemas;
    schemas.insert("Failure".into(), Failure::schema());
    schemas.insert("AuthFailure".into(), texts(&["code", "error_code", "message", "msg"]).into());

    schemas.insert("RestFailure".into(), texts(&["code", "message"]).into());
    schemas.insert("StorageFailure".into(), texts(&["statusCode", "error", "message"]).into());
    for (path, item) in &mut document.paths.paths {
        let schema = match Dialect::of(path) {
            Dialect::Native => "Failure",
            Dialect::Auth => "AuthFailure",
            Dialect::Rest => "RestFailure",
            Dialect::Storage => "StorageFailure",
        };
        for (_, operation) in operations(item) {
            for (statuses, description) in [("4XX", "Refused"), ("5XX", "Failed. After 503, wait for `Retry-After`")] {
                let content = Content::new(Some(Ref::from_schema_name(schema)));
                let response = ResponseBuilder::new().description(description).content("application/json", content);
                operation.responses.responses.insert(statuses.into(), response.into());
            }
        }
    }
}

/// OpenAPI has no spelling for the router's `{*rest}`, and wants an id of its own for each operation.
fn name_plainly(document: &mut OpenApi) {
    for (path, mut item) in std::mem::take(&mut document.paths.paths) {
        let path = path.replace("{*", "{");
        for (method, operation) in operations(&mut item) {
            let words = path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !matches!(*word, "" | "v1"));
            operation.operation_id = Some([method].into_iter().chain(words).collect::<Vec<_>>().join("_"));
            for parameter in operation.parameters.iter_mut().flatten() {
                if let RefOr::T(parameter) = parameter {
                    parameter.name.retain(|c| c != '*');
                }
            }
        }
        document.paths.paths.insert(path, item);
    }
}

fn operations(item: &mut PathItem) -> impl Iterator<Item = (&'static str, &mut Operation)> {
    let PathItem { get, head, post, put, patch, delete, .. } = item;
    let all = [("get", get), ("head", head), ("post", post), ("put", put), ("patch", patch), ("delete", delete)];
    all.into_iter().filter_map(|(method, operation)| Some((method, operation.as_mut()?)))
}
