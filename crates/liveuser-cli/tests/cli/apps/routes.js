// Answers with each path that a Node app might route by, one a line.
const { posix } = require('node:path');
const url = require('node:url');

const readers = [
  (target) => target.split('?')[0],
  (target) => new URL(target, 'http://app').pathname,
  (target) => new URL('http://app' + target).pathname,
  (target) => url.parse(target, false, true).pathname,
  (target) => decodeURIComponent(new URL(target, 'http://app').pathname),
  (target) => posix.normalize(decodeURIComponent(url.parse(target).pathname)),
  (target) => new URL(decodeURIComponent(target), 'http://app').pathname,
  (target) => new URL(decodeURIComponent(target).replace(/;[^/]*/g, ''), 'http://app').pathname,
];

require('node:http').createServer((request, response) => {
  const lines = readers.flatMap((read) => {
    try { return [`routed ${read(request.url)}\n`]; } catch { return []; }
  });
  response.end(lines.join(''));
}).listen(Number(process.argv[2]), '127.0.0.1');
