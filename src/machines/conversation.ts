import { FlowError, messageOf, PartitureError, quote } from '../base/errors.js';
import { requireKnownKeys } from '../base/known-keys.js';
import { checkDefinitionName, isSchema, parseNow, type Schema } from '../base/schema.js';

/** For each type of message, a schema of its other fields. */
export type MessageSchemas = Readonly<Record<string, Schema<object>>>;

/** The fields of an object with none are `Record<string, never>` to zod, which would leave no room for `type`. */
export type Fields<Data> = Data extends Record<string, never> ? unknown : Data;

/** The side of a session that opened it, or the side that answers. */
export type Side = 'initiator' | 'responder';

/** Tells the type checker which side a message comes from. No value has this field. */
export type SentBy<Sender extends Side> = { readonly '~sender'?: Sender };

/** The schema of one or more of the messages that one side sends. Give it wherever a message is received. */
export type MessageSchema<Sender extends Side, Data, Given = unknown> = Schema<Data, Given> &
  SentBy<Sender> & {
    /** Also takes another message of the same side. The `type` of the result says which one came. */
    or<Other>(other: MessageSchema<Sender, Other>): MessageSchema<Sender, Data | Other>;
  };

/** One type of message of a conversation. */
export type MessageType<Sender extends Side, Type extends string, Data, Given> = MessageSchema<
  Sender,
  { readonly type: Type } & Fields<Data>,
  { readonly type: Type } & Fields<Given>
> & {
  /** Makes a message to send. It throws `PAYLOAD_INVALID` if the fields fail their schema. */
  create(
    ...fields: Record<never, never> extends Given ? [fields?: Given] : [fields: Given]
  ): { readonly type: Type } & Fields<Given> & SentBy<Sender>;
};

type MessageTypes<Sender extends Side, Schemas extends MessageSchemas> = {
  readonly [Type in keyof Schemas & string]: Schemas[Type] extends Schema<infer Data, infer Given>
    ? MessageType<Sender, Type, Data, Given>
    : never;
};

/** The messages that each side of a session sends. */
export interface Conversation<Initiator extends MessageSchemas, Responder extends MessageSchemas> {
  readonly initiator: MessageTypes<'initiator', Initiator>;
  readonly responder: MessageTypes<'responder', Responder>;
}

/** Where a {@link MessageSchema} keeps the schemas of its messages' fields. */
const FIELDS = Symbol.for('partiture.fields');

function fieldsWithin(schema: unknown): MessageSchemas | undefined {
  return (Object(schema) as { [FIELDS]?: MessageSchemas })[FIELDS];
}

/**
 * Checks a table of messages, whose entries are schemas of fields or messages of a conversation.
 *
 * @param place what an error calls the table
 */
export function fieldSchemasOf(place: string, table: MessageSchemas): MessageSchemas {
  const entries = Object.entries(table).map(([type, given]) => {
    checkDefinitionName('message', type);
    const schema = (fieldsWithin(given) ?? { [type]: given })[type];
    if (isSchema(schema) && !/^(xstate|effect)\./.test(type)) return [type, schema] as const;
    const rule = fieldsWithin(given)
      ? 'is a message of another type. List it under its own name'
      : 'must be a schema such as z.object({}), under a name of your own';
    throw new PartitureError('DEFINITION_INVALID', `${place}.${type} ${rule}.`);
  });
  return Object.fromEntries(entries);
}

/** Gives a message with its other fields as its schema returns them. */
export function parseMessage(schemas: MessageSchemas, message: unknown): { type: string } {
  const { type, ...fields } = Object(message) as { type?: unknown };
  const schema = typeof type === 'string' && Object.hasOwn(schemas, type) ? schemas[type] : undefined;
  if (!schema) {
    const given = typeof type === 'string' ? quote(type) : 'none';
    const known = Object.keys(schemas).join(', ') || 'none';
    const text = `A message has the type ${given}. The types with a schema are: ${known}.`;
    throw new FlowError(text, { code: 'PAYLOAD_INVALID' });
  }
  const parsed = parseNow(schema, fields, { name: type as string, code: 'PAYLOAD_INVALID' });
  if (Object.hasOwn(parsed, 'session')) {
    const text = `The message ${type as string} has a field "session", which its event needs for itself. Rename the field.`;
    throw new PartitureError('PAYLOAD_INVALID', text);
  }
  return { ...parsed, type: type as string };
}

/** A message leaves as it was given, so that a transform is applied once, by the peer. The fault is not the peer's to read. */
export function checkOutgoing(schemas: MessageSchemas, message: object): object {
  try {
    parseMessage(schemas, message);
  } catch (thrown) {
    throw new PartitureError('PAYLOAD_INVALID', `This flow cannot send its message. ${messageOf(thrown)}`);
  }
  return message;
}

function messageSchema(schemas: MessageSchemas): Schema & { [FIELDS]: MessageSchemas; or(other: unknown): unknown } {
  return {
    [FIELDS]: schemas,
    '~standard': {
      version: 1,
      vendor: 'partiture',
      validate(message) {
        try {
          return { value: parseMessage(schemas, message) };
        } catch (thrown) {
          if (thrown instanceof FlowError) return { issues: [{ message: thrown.message }] };
          throw thrown;
        }
      },
    },
    or(other) {
      const more = fieldsWithin(other);
      if (more) return messageSchema({ ...schemas, ...more });
      throw new PartitureError('DEFINITION_INVALID', 'The argument of "or" must be a message of a conversation.');
    },
  };
}

function messageTypes(side: Side, table: MessageSchemas = {}): object {
  const entries = Object.entries(fieldSchemasOf(`In defineConversation, ${side}`, table)).map(([type, schema]) => {
    const own = { [type]: schema };
    const create = (fields?: object): object => checkOutgoing(own, { ...fields, type });
    return [type, Object.freeze({ ...messageSchema(own), create })] as const;
  });
  return Object.freeze(Object.fromEntries(entries));
}

/**
 * Declares the messages of a session once, for both of its ends. Each message is a schema to receive with, and has
 * `create` to send with. A side as a whole is what `fromSession` takes as `sends` or `receives`.
 *
 * @example
 * const { initiator: buyer, responder: seller } = defineConversation({
 *   initiator: { ask: z.object({ item: z.string() }) },
 *   responder: { quote: z.object({ price: z.int() }) },
 * });
 * steps.sendAndReceive('quote', seller.quote, ({ input }) => buyer.ask.create({ item: input.item }));
 */
export function defineConversation<
  Initiator extends MessageSchemas = Record<never, never>,
  Responder extends MessageSchemas = Record<never, never>,
>(messages: { readonly initiator?: Initiator; readonly responder?: Responder }): Conversation<Initiator, Responder> {
  requireKnownKeys('The argument of defineConversation', messages, ['initiator', 'responder']);
  return Object.freeze({
    initiator: messageTypes('initiator', messages.initiator),
    responder: messageTypes('responder', messages.responder),
  }) as Conversation<Initiator, Responder>;
}
