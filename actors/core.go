package actors

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/overlayd/overlayd/internal/control/circuit"
	"github.com/overlayd/overlayd/internal/control/supervise"
	"github.com/overlayd/overlayd/internal/dataplane/forward"
	"github.com/overlayd/overlayd/internal/host/device"
	"github.com/overlayd/overlayd/internal/host/names"
	"github.com/overlayd/overlayd/internal/ops/meshmap"
	"github.com/overlayd/overlayd/internal/trust/admission"
	"github.com/overlayd/overlayd/internal/trust/identity"
	"github.com/overlayd/overlayd/internal/trust/ledger"
	"github.com/overlayd/overlayd/internal/trust/state"
	"github.com/overlayd/overlayd/overlay"
	"github.com/overlayd/overlayd/overlay/routing"
	"github.com/overlayd/overlayd/transport"
)

// core is what outlives any actor. Its fields are set before the first actor
// starts, and each part is safe for concurrent use.
type core struct {
	config   Config
	live     liveConfig
	logger   *slog.Logger
	problems *problems
	// ctx ends when the node starts to close.
	ctx    context.Context
	cancel context.CancelFunc
	// halt stops the node for a reason of its own, and does not wait.
	halt func(cause error)

	started time.Time
	self    overlay.NodeID
	network identity.Network
	// onDemand is set under a protocol that has routes only where there is traffic.
	onDemand bool
	// draining is set once the node is about to stop.
	draining atomic.Bool

	folder    *state.Folder
	ledger    *ledger.Ledger
	enforced  enforced
	admission *admission.Service
	plane     *forward.Plane
	meshmap   *meshmap.Map
	circuits  *circuit.Switch
	host      *transport.Host
	ports     ports
	names     *names.Service

	device     device.Device
	deviceName string
	sockets    sockets
	subnets    *subnetState

	routingSent, routingReceived tally

	tree      *supervise.Tree
	root      supervise.Ref[*root]
	router    supervise.Ref[*router]
	roster    supervise.Ref[*roster]
	registrar supervise.Ref[*registrar]
	gateway   supervise.Ref[*gateway]
}

// newCore connects the parts that do no I/O.
func newCore(config Config, folder *state.Folder, self *identity.Identity, problems *problems) (*core, error) {
	c := &core{config: config, logger: config.Logger, problems: problems, self: self.ID(), network: self.Network, folder: folder}
	c.live.set(config)
	c.ctx, c.cancel = context.WithCancel(context.Background())
	self.Clock = config.clock
	var err error
	c.ledger, err = folder.Ledger(self)
	if err != nil {
		return nil, err
	}
	c.subnets = newSubnetState()
	if err := c.setSubnets(config.Subnets); err != nil {
		return nil, err
	}
	mode, err := forward.ParseMode(config.Multipath)
	if err != nil {
		return nil, err
	}
	c.started, c.onDemand = time.Now(), config.onDemand()
	c.plane = forward.New(forward.Config{
		Self: c.self, Owner: c.owner, Multipath: mode, Leaf: config.Leaf, RekeyAfter: config.RekeyAfter, Logger: c.logger,
		WantRoute: c.wantRoute, WantTunnel: c.wantTunnel,
	})
	c.enforceRules()
	c.circuits = circuit.NewSwitch(circuit.Config{
		Self: c.self, Route: c.route, WantRoute: c.wantRoute, Accept: c.acceptCircuit, Deliver: c.deliverDatagram,
	})
	c.meshmap = c.newMeshMap()
	c.admission = admission.NewService(admission.Config{
		Folder: folder, Ledger: c.ledger, DialSigner: c.signerDialer(), DialGuest: config.dialGuest, Logger: c.logger,
	})
	return c, nil
}

func (c *core) isMember(id overlay.NodeID) bool {
	_, ok := c.ledger.Snapshot().Member(id)
	return ok
}

func (c *core) name(id overlay.NodeID) string { return c.ledger.Snapshot().Name(id) }

func (c *core) addresses(id overlay.NodeID) []netip.Addr {
	v4, v6 := c.network.Addresses(id)
	return []netip.Addr{v4, v6}
}

// owner returns the member that packets for an address go to. It is called for each packet.
func (c *core) owner(addr netip.Addr) (overlay.NodeID, bool) {
	id, ok := c.network.Owner(addr)
	return id, ok && c.isMember(id)
}

func (c *core) route(to overlay.NodeID) routing.Route { return c.plane.Table().Routes[to] }
