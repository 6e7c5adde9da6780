import {
  anyPartySchema,
  defineCommand,
  defineContract,
  defineOracle,
  defineState,
  defineUpgrade,
  requireThat,
} from 'partiture-ts';
import { z } from 'zod';

// #region contract
const noteSchema = z.object({ text: z.string(), parties: z.array(anyPartySchema) });

export const Note = defineState({ name: 'cookbook.Note', schema: noteSchema, participants: (note) => note.parties });

export const notes = defineContract({
  name: 'notes',
  states: [Note],
  commands: {
    Write(tx, command) {
      for (const party of [...tx.inputsOf(Note), ...tx.outputsOf(Note)].flatMap((note) => note.parties)) {
        requireThat('every party signs', command.isSignedBy(party));
      }
    },
    Date: defineCommand({
      schema: z.iso.date(),
      verify: (tx) =>
        requireThat(
          'a date goes with a note',
          tx.commands.some(({ name }) => name === 'Write'),
        ),
    }),
  },
});
// #endregion

// #region oracle
export const calendar = defineOracle({
  name: 'cookbook.calendar',
  command: notes.commands.Date,
  check: ({ data, services }) => requireThat('it is that day', services.now().startsWith(data)),
});
// #endregion

// #region upgrade
export const TaggedNote = defineState({
  name: 'cookbook.TaggedNote',
  schema: noteSchema.extend({ tags: z.array(z.string()) }),
  participants: (note) => note.parties,
});

export const taggedNotes = defineContract({
  name: 'taggedNotes',
  states: [TaggedNote],
  upgrades: [
    defineUpgrade({ name: 'cookbook.addTags', from: Note, to: TaggedNote, convert: (note) => ({ ...note, tags: [] }) }),
  ],
  commands: {
    Discard(tx, command) {
      requireThat('no note is made', tx.outputsOf(TaggedNote).length === 0);
      for (const party of tx.inputsOf(TaggedNote).flatMap((note) => note.parties)) {
        requireThat('every party signs', command.isSignedBy(party));
      }
    },
  },
});
// #endregion
