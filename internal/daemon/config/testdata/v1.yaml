# Every key of version 1 but join-file. Later versions must give it the same meaning, so never edit it.
state: state
join: ovl1aebagaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaecakaaaaaaaaaaaaaaaaaaaaaaambyaaaaaaaaaaaaaaaaaaaaaaaaaaaagwsosaaaqnqaaaiayweqbciqacdnyaaaaaaaaaaaaaaaaaaaqsaaacr3ha3romv4gc3lqnrss4y3pnu5dinzug6xodbi7
name: laptop
peer:
  - vpn.example.com
  - "[2001:db8::1]:9"
listen: "192.0.2.1:4848"
protocol: fcdr
set: {repair: 2s}
multipath: duplicate
class:
  tcp/22: interactive
  udp/5060-5061: critical
lane: quic
interface:
  "docker*": exclude
  usb0: cellular metered
no-relay: true
no-discovery: true
rekey-after: 1m
userspace: true
socks5: 1080
forward:
  2222: db:22
  5353/udp: db:53
expose:
  80: 8080
domain: mesh.example
no-dns: true
dns-listen: 127.0.0.1:5300
hosts-file: hosts
advertise: [192.168.1.0/24, "fd12:3456::/64"]
masquerade: true
advertise-exit: true
exit-node: gateway
no-subnets: true
http: 9747
http-host: [mesh.example.com]
log-level: debug
log-format: json
