/// Declares an enum of events, with its storage format and its catalogue entries.
///
/// ```text
/// /// What it means.
/// Variant { open fields } sealed { sealed fields },
/// ```
///
/// The schema version is one more than the number of steps in `Variant upcast(first, second)`, so a version
/// cannot be added without its step. `Variant named(NAMES, index)` stores one variant under several type names.
macro_rules! events {
    (pub enum $set:ident {$(
        $(#[doc = $doc:literal])+
        $variant:ident $(named($names:expr, $index:expr))? $(upcast($($upcaster:expr),+))?
        { $($(#[$open_doc:meta])* $open:ident: $open_type:ty),* $(,)? }
        $(sealed { $($(#[$sealed_doc:meta])* $sealed:ident: $sealed_type:ty),+ $(,)? })?
    ),+ $(,)?}) => {
        #[derive(Debug, Clone, PartialEq)]
        pub enum $set {$(
            $(#[doc = $doc])+
            $variant {
                $($(#[$open_doc])* $open: $open_type,)*
                $($($(#[$sealed_doc])* $sealed: $sealed_type,)+)?
            },
        )+}

        impl $crate::event::EventSet for $set {
            fn kinds() -> Vec<$crate::event::Kind> {
                let mut kinds = Vec::new();
                $({
                    #[derive(schemars::JsonSchema)]
                    #[allow(dead_code)]
                    struct Open { $($(#[$open_doc])* $open: $open_type,)* }
                    for name in events!(@first $($names,)? &[stringify!($variant)]) {
                        kinds.push($crate::event::Kind {
                            name,
                            schema: events!(@schema $($($upcaster),+)?),
                            meaning: concat!($($doc),+).trim_ascii(),
                            open_schema: $crate::event::schema_of::<Open>(),
                            sealed_fields: &[$($(stringify!($sealed)),+)?],
                            upcasters: const { &[$($($upcaster.upcaster()),+)?] },
                        });
                    }
                })+
                kinds
            }

            fn encode(&self) -> serde_json::Result<$crate::event::Encoded> {
                match self {$(
                    Self::$variant { $($open,)* $($($sealed,)+)? } => Ok($crate::event::Encoded {
                        name: events!(@first $($names[$index],)? stringify!($variant)),
                        schema: events!(@schema $($($upcaster),+)?),
                        data: events!(@json $($open: $open_type),*)?,
                        sealed: events!(@first $(Some(events!(@json $($sealed: $sealed_type),+)?.into_bytes()),)? None),
                    }),
                )+}
            }

            fn decode(raw: $crate::event::Raw<'_>) -> Result<Option<Self>, $crate::event::DecodeError> {
                $(if events!(@first $($names,)? &[stringify!($variant)]).contains(&raw.name) {
                    let parts = raw.after(&[$($($upcaster),+)?])?;
                    #[derive(serde::Deserialize)]
                    struct Open { $($open: $open_type,)* }
                    let Open { $($open,)* } = serde_json::from_slice(&parts.data)?;
                    $(
                        #[derive(serde::Deserialize)]
                        struct Sealed { $($sealed: $sealed_type,)+ }
                        let Some(sealed) = &parts.sealed else { return Ok(None) };
                        let Sealed { $($sealed,)+ } = serde_json::from_slice(sealed)?;
                    )?
                    return Ok(Some(Self::$variant { $($open,)* $($($sealed,)+)? }));
                })+
                Err($crate::event::DecodeError::Unknown)
            }
        }
    };
    (@first $first:expr $(, $otherwise:expr)?) => { $first };
    (@schema $($upcaster:expr),*) => { 1 + <[$crate::event::Step]>::len(&[$($upcaster),*]) as i64 };
    (@json) => { serde_json::Result::Ok("{}".to_owned()) };
    (@json $($field:ident: $type:ty),+) => {{
        #[derive(serde::Serialize)]
        struct Part<'a> { $($field: &'a $type,)+ }
        serde_json::to_string(&Part { $($field,)+ })
    }};
}

pub(crate) use events;
