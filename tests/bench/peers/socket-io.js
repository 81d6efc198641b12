// socket.io as its performance guide advises: bufferutil installed, and the first request let go.
import { createServer } from "node:http";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { serveClient: false, httpCompression: false });
io.engine.on("connection", (socket) => (socket.request = null));
io.on("connection", (socket) => {
  socket.on("Echo", (value, reply) => reply(value));
  socket.on("Join", (group, reply) => reply(socket.join(group)));
  socket.on("Publish", (group, value) => io.to(group).emit("Message", group, value));
});
http.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () => {
  console.log(`http://127.0.0.1:${http.address().port}`);
});
