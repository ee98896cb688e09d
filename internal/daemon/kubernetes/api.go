package kubernetes

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	requestTimeout = 10 * time.Second
	// maxNodeSize is above the 1.5 MB that etcd stores.
	maxNodeSize = 4 << 20
)

// errDenied is the one failure that waiting will not cure.
var errDenied = errors.New(`the service account may not get nodes; apply the ClusterRole in deploy/kubernetes/pod-routes`)

// node is the part of a Node object that matters here.
type node struct {
	Spec struct {
		PodCIDRs []netip.Prefix `json:"podCIDRs"`
	} `json:"spec"`
	Status struct {
		Addresses []struct {
			Type    string `json:"type"`
			Address string `json:"address"`
		} `json:"addresses"`
	} `json:"status"`
}

// addresses leaves out the node's names, which may not resolve.
func (n node) addresses() (all []string) {
	for _, a := range n.Status.Addresses {
		if a.Type == "InternalIP" || a.Type == "ExternalIP" {
			all = append(all, a.Address)
		}
	}
	return all
}

// API is the cluster's API server, as a pod finds it.
type API struct {
	// Server is host:port.
	Server string
	// Account is the folder with the service account's token and ca.crt.
	Account string
}

// node reads the token afresh, since the kubelet replaces it.
func (a API) node(ctx context.Context, name string) (n node, err error) {
	token, err := os.ReadFile(filepath.Join(a.Account, "token"))
	if err != nil {
		return n, err
	}
	client, err := a.client()
	if err != nil {
		return n, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+a.Server+"/api/v1/nodes/"+url.PathEscape(name), nil)
	if err != nil {
		return n, err
	}
	request.Header.Set("Authorization", "Bearer "+strings.TrimSpace(string(token)))
	response, err := client.Do(request)
	if err != nil {
		return n, err
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		body := &io.LimitedReader{R: response.Body, N: maxNodeSize}
		if err = json.NewDecoder(body).Decode(&n); err != nil && body.N == 0 {
			err = fmt.Errorf("the Node object is over %d MiB", maxNodeSize>>20)
		}
		return n, err
	case http.StatusForbidden:
		return n, errDenied
	default:
		return n, fmt.Errorf("the API server answers %s", response.Status)
	}
}

func (a API) client() (*http.Client, error) {
	authority, err := os.ReadFile(filepath.Join(a.Account, "ca.crt"))
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority) // With none, the handshake fails and says so.
	return &http.Client{
		Timeout:   requestTimeout,
		Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true},
	}, nil
}
