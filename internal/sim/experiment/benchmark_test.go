package experiment

import (
	"os"
	"testing"

	"github.com/overlayd/overlayd/internal/control/protocols"
)

const referenceData = "../../../../shared/data/"

func benchmarkEachProtocol(b *testing.B, request Request) {
	if _, err := os.Stat(referenceData); err != nil {
		b.Skip("reference data not present")
	}
	for _, name := range protocols.Names() {
		b.Run(name, func(b *testing.B) {
			request.Protocols, request.Seed = []string{name}, 1
			var result Result
			for b.Loop() {
				result = mustRun(b, request).Results[0]
			}
			b.ReportMetric(result.Delivery, "delivery")
			b.ReportMetric(result.Simulated, "simulated-s")
			b.ReportMetric(float64(result.ControlMessages), "messages")
		})
	}
}

func BenchmarkKdl(b *testing.B) {
	benchmarkEachProtocol(b, Request{Topology: referenceData + "zoo/Kdl.graphml", Script: []string{"1s fail node 408"}})
}

func BenchmarkDemands(b *testing.B) {
	benchmarkEachProtocol(b, Request{
		Topology: referenceData + "repetita/Geant2012.graph", Demands: referenceData + "repetita/Geant2012.0000.demands",
	})
}

func mustRun(tb testing.TB, request Request) *Report {
	tb.Helper()
	setup, err := request.Setup()
	if err != nil {
		tb.Fatal(err)
	}
	report, err := Run(setup)
	if err != nil {
		tb.Fatal(err)
	}
	return report
}
