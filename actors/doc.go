// Package actors runs an overlayd node, in the daemon or inside any Go program.
// Start returns a Node, whose Dial, Listen and ListenPacket reach the mesh.
//
// What this package exports is a promise: later versions may add to it, and keep
// programs that use it working. The rest of this comment is for maintainers.
//
// The control plane is a tree of actors, each in a file of its name: a root, and below it
// router, roster, registrar, gateway, a link for each link, and a tunnel for each peer.
// An actor's struct starts with what it depends on, and wiring.go gives it that.
// messages.go has all that they say to each other, and docs/architecture.md draws it.
//
// No actor owns anything that traffic depends on. Links live in the transport,
// tunnels and the table in the data plane, and certificates in the ledger. A
// restarted actor rebuilds its state from those, and from the latest events.
package actors
