# Read by deploy/packages/build, which sets the variables.
name: overlayd
arch: ${GOARCH}
version: ${VERSION}
section: net
maintainer: The overlayd project
description: A mesh VPN that uses every path at once
license: Apache-2.0
contents:
  - src: ${BINARY}
    dst: /usr/bin/overlayd
    expand: true
    file_info: {mode: 0755}
  - src: deploy/systemd/overlayd.service
    dst: /usr/lib/systemd/system/overlayd.service
    file_info: {mode: 0644}
  # Only root may read it, since it may come to hold an invite.
  - src: internal/daemon/config/example.yaml
    dst: /etc/overlayd/overlayd.yaml
    type: config|noreplace
    file_info: {mode: 0600}
  - src: LICENSE
    dst: /usr/share/doc/overlayd/copyright
    file_info: {mode: 0644}
scripts:
  postinstall: deploy/packages/postinstall
  preremove: deploy/packages/preremove
