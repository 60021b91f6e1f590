// Stands in for a model that takes images. It answers after a second, with the MD5 of the image that it was sent.
import { hash } from 'node:crypto';
import { createServer } from 'node:http';

const server = createServer(async (request, response) => {
  const { messages } = JSON.parse(Buffer.concat(await request.toArray()));
  const content = hash('md5', Buffer.from(messages[0].content[0].image_url.url.split(',')[1], 'base64'));
  const answer = JSON.stringify({ choices: [{ message: { content }, finish_reason: 'stop' }] });
  setTimeout(() => response.end(answer), 1000);
}).listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/v1`));
