// Package rtnetlink holds what everything that talks to Linux's netlink needs, beyond
// the netlink library: whole dumps, netip's types, and word of changes. It is empty elsewhere.
package rtnetlink
