import { contractUpgradeApp, defineApp, notaryChangeApp } from 'partiture-ts';
import { calendar, notes, taggedNotes } from './contract.js';
import { answerWriteToAll, writeDiary, writeToAll } from './declared.js';
import { buy, sell } from './messages.js';
import { answerInPrivate, answerRewrite, rewrite, seeNote, showNote, writeInPrivate } from './protocols.js';
import { askPrices, haggle, holdOut, ping, pong, quotePrice } from './sessions.js';
import { archive } from './waiting.js';

// #region app
export default defineApp({
  include: [notaryChangeApp(), contractUpgradeApp()],
  contracts: [notes, taggedNotes],
  flows: [writeToAll, writeDiary, askPrices, haggle, ping, buy, rewrite, showNote, writeInPrivate, archive],
  responders: [
    answerWriteToAll,
    calendar.responder,
    quotePrice,
    holdOut,
    pong,
    sell,
    answerRewrite,
    seeNote,
    answerInPrivate,
  ],
});
// #endregion
