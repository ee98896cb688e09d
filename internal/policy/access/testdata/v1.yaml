# Every form that version 1 reads. Later versions must give it the same meaning, so never edit it.
rules:
  - from: any
    to: any
    allow: icmp
  - from: [laptop, tag:admin, name:any]
    to: [192.168.1.0/24, 192.0.2.7, "2001:db8::/32"]
    allow: [tcp/22, udp/5000-5100]
  - from: "*"
    to: db
    allow: [tcp, udp, ip/47]
  - from: tag:web
    to: internet
    allow: any
